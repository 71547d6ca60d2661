"""A browser without JavaScript: it follows links and fills in forms by what a person sees."""

import xml.etree.ElementTree as ET
from html.parser import HTMLParser

_VOID = {"input", "meta", "link"}


class _Tree(HTMLParser):
    def __init__(self):
        super().__init__()
        self.builder = ET.TreeBuilder()

    def handle_starttag(self, tag, attributes):
        self.builder.start(tag, {name: value or "" for name, value in attributes})
        if tag in _VOID:
            self.builder.end(tag)

    def handle_endtag(self, tag):
        assert self.builder.end(tag).tag == tag, f"</{tag}> closes something else"

    def handle_data(self, data):
        self.builder.data(data)


def words(element):
    return " ".join(" ".join(element.itertext()).split())


class Page:
    def __init__(self, browser, response):
        self.browser, self.response, self.status = browser, response, response.status_code
        tree = _Tree()
        tree.feed(response.text)
        self.root = tree.builder.close()
        self.text = words(self.root.find("body"))

    def all(self, tag):
        return list(self.root.iter(tag))

    @property
    def buttons(self):
        return [words(one) for one in self.root.find(".//main").iter("button")]

    def address_of(self, label):
        return next(one.get("href") for one in self.all("a") if words(one).startswith(label))

    def follow(self, label):
        return Page(self.browser, self.browser.get(self.address_of(label)))

    def row(self, name):
        """The cells of the first row with this heading."""
        return next(
            [words(c) for c in row[1:]] for row in self.all("tr") if words(row[0]).startswith(name)
        )

    def field(self, label, within=None):
        labels = (self.root if within is None else within).iter("label")
        found = next(one for one in labels if words(one).startswith(label))
        inside = found.find("input")
        return self.root.find(f".//*[@id='{found.get('for')}']") if inside is None else inside

    def error_at(self, label):
        field = self.field(label)
        assert field.get("aria-invalid") == "true", self.text
        return words(self.root.find(f".//*[@id='{field.get('aria-describedby')}']"))

    def press(self, label, typed=None, file=None):
        """The first button with this label. `typed` is by the fields' labels."""
        form, button = next(
            (form, one)
            for form in self.all("form")
            for one in form.iter("button")
            if words(one) == label
        )
        values = {}
        for one in form.iter("input"):
            if one.get("type") not in ("radio", "checkbox", "file") or "checked" in one.attrib:
                values[one.get("name")] = one.get("value", "")
        for menu in form.iter("select"):
            chosen = [one for one in menu if "selected" in one.attrib] or menu
            values[menu.get("name")] = chosen[0].get("value")
        for name, value in (typed or {}).items():
            field = self.field(name, form)
            values[field.get("name")] = field.get("value") if value is True else value
        if button.get("name"):
            values[button.get("name")] = button.get("value")
        files = {"sheet": file} if file else None
        return Page(self.browser, self.browser.post(form.get("action"), data=values, files=files))
