"""The manual's site builds strictly, holds the whole reference, and works from disk with no network."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
from pydantic import BaseModel

import stdk
from flows.cli import COMMANDS, build_parser
from tasks.settings import Settings
from tests.tasks.steps.s7_publish.viewer.conftest import browser as browser

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    built = subprocess.run([sys.executable, "-m", "mkdocs", "build", "--site-dir", folder], cwd=ROOT)
    assert built.returncode == 0
    return folder


def list_settings(model):
    for name, field in model.model_fields.items():
        if isinstance(field.default, BaseModel):
            yield from list_settings(type(field.default))
        else:
            yield name, field.description


def test_every_setting_is_described():
    assert [name for name, description in list_settings(Settings) if not description] == []


@pytest.mark.slow
def test_the_reference_has_every_setting_flag_and_public_name(site, capsys):
    settings, commands, python = (
        (site / f"{name}.html").read_text(encoding="utf-8") for name in ("settings", "commands", "python")
    )
    assert [name for name, _ in list_settings(Settings) if f"<td><code>{name}</code>" not in settings] == []
    for name in COMMANDS:
        with pytest.raises(SystemExit):
            build_parser().parse_args([name, "--help"])
        flags = set(re.findall(r"^  (--[a-z-]+)", capsys.readouterr().out, re.M)) - {"--workspace", "--config"}
        section = commands.split(f'<h2 id="pm25-{name}">')[1].split("<h2")[0]
        assert set(re.findall(r"<td><code>(--[a-z-]+)", section)) == flags
    names = ["tasks.query.query", "tasks.query.exposure", *(f"stdk.{name}" for name in stdk.__all__)]
    assert [name for name in names if f'id="{name}"' not in python] == []


def test_equations_and_search_work_from_disk(site, browser):
    with browser.new_context(offline=True) as context:
        page, asked = context.new_page(), []
        page.on("request", lambda request: asked.append(request.url))
        page.goto((site / "model.html").as_uri())
        assert page.locator("math[display=block]").count() >= 10
        assert "$" not in page.inner_text("article")
        page.locator(".md-search__input").press_sequentially("trimester")
        page.locator(".md-search-result__link[href*='exposure.html']").first.wait_for()
    assert [url for url in asked if not url.startswith("file:")] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_hand_written_pages_stay_short():
    assert sum(len(page.read_text(encoding="utf-8").split()) for page in PAGES) <= 15_000


def test_the_tests_mirror_the_tree():
    folders = {path.parent.relative_to(ROOT / "tests") for path in ROOT.glob("tests/*/**/test_*.py")}
    assert [folder for folder in folders if not (ROOT / folder / "__init__.py").exists()] == []
