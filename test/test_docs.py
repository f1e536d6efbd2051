import re
from pathlib import Path

import pytest

from localization_nodes import api
from localization_nodes.settings.reference import reference_page

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])


def test_the_settings_page_is_current():
    page = (ROOT / "docs/settings.md").read_text(encoding="utf-8")
    assert page == reference_page(), "its first line says how to write it again"


def test_the_api_examples_print_what_they_say(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page, names = (ROOT / "docs/python-api.md").read_text(encoding="utf-8"), {}
    for example in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(example, names)
        assert capsys.readouterr().out == example.rpartition("# ")[2]
    assert set(api.__all__) - set(names) == {"Estimate", "FusedPose", "InputError"}, (
        "each class has an example"
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
