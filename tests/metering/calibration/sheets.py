"""Writing sheets and reading reports, for the tests."""

from pathlib import Path

EXAMPLES = Path(__file__).resolve().parents[3] / "examples" / "calibration"
HEADING = 'at = 2026-03-04T10:15:00+01:00\nby = "night shift"\n'


def example(name, *replacements):
    text = (EXAMPLES / f"{name}.toml").read_text(encoding="utf-8")
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new, 1)
    return text.encode()


def column(report, title, name):
    (table,) = (table for table in report.tables if table.title == title)
    index = [heading.split()[0] for heading in table.columns].index(name)
    return [row[index] for row in table.rows]


def found(report):
    return {rule.name: rule.found for rule in report.rules}


def certificate(report):
    """Each volume of a waterdraw's certificate, by its unit."""
    return {text.split()[1]: text.split()[0] for _, text in report.results if " at " in text}


def waterdraw_sheet(prover, measures, passes, units="field"):
    """`measures` are (in3, per degF); a pass is its keys and its fills (measure, in3, degF)."""
    lines = [f'{HEADING}units = "{units}"\n[prover]', *_keys(prover)]
    for name, (volume, expansion) in measures.items():
        lines += [
            f"[measures.{name}]",
            f'volume = "{volume} in3"',
            f'expansion = "{expansion} /degF"',
        ]
    for keys, fills in passes:
        lines += ["[[passes]]", *_keys(keys)]
        for measure, reading, temperature in fills:
            fill = {
                "measure": measure,
                "reading": f"{reading} in3",
                "temperature": f"{temperature} degF",
            }
            lines += ["[[passes.fills]]", *_keys(fill)]
    return "\n".join(lines).encode()


def _keys(table):
    return [
        f"{key} = true" if value is True else f'{key} = "{value}"' for key, value in table.items()
    ]
