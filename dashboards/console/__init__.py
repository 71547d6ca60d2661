"""What the console's pages show. The routes are in `pipeline/web/console`."""

from functools import cache
from importlib.resources import files

from jinja2 import Environment, PackageLoader, StrictUndefined

from dashboards.console.words import for_the_page, link, place_of, title_of
from dashboards.wording import FIGURE_NAMES, counted, figure


def render(template: str, /, **values: object) -> str:
    return _environment().get_template(f"{template}.html").render(values)


@cache
def asset(name: str) -> bytes:
    return files(__name__).joinpath(name).read_bytes()


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__name__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"link": link, "counted": counted, "figure_names": FIGURE_NAMES}
    environment.filters |= {
        "figure": figure,
        "plain": for_the_page,
        "kind": title_of,
        "place": place_of,
    }
    return environment
