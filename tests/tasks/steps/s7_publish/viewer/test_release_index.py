from tasks.files import hash_folder, write_json, write_text
from tasks.store.index.pages import write_release_index


def add_release(folder, name, **edition):
    month = name[:7]
    manifest = {"format_version": 1, "created": "2016-02-03T04:05:06+00:00", "files": {}, "forecast_months": []}
    write_json(folder / name / "manifest.json", manifest | {"edition": {"month": month, **edition}, "months": [month]})
    write_text(folder / name / "index.html", f"<h1>{name}</h1>")


def test_releases_are_listed_newest_first_and_left_untouched(open_page, tmp_path):
    add_release(tmp_path, "2015-11/r1", synthetic=True)
    add_release(tmp_path, "2015-12/r2", preliminary_months=["2015-12"])
    add_release(tmp_path, "2015-12/r10")
    write_text(tmp_path / "2015-10/r1/manifest.json", "{cut short")
    write_json(tmp_path / "latest.json", {"format_version": 1, "path": "2015-12/r10"})
    write_text(tmp_path / "track_record.csv", "release\n")
    before = hash_folder(tmp_path)
    write_release_index(tmp_path)
    assert {name: sha for name, sha in hash_folder(tmp_path).items() if name != "index.html"} == before

    visit = open_page(tmp_path)
    listed = visit.page.locator("tbody th").all_inner_texts()
    assert listed == ["2015-12/r10 latest", "2015-12/r2 preliminary", "2015-11/r1 synthetic data", "2015-10/r1"]
    assert "cannot be read" in visit.text("tbody tr:last-child")
    links = [link.get_attribute("href") for link in visit.page.locator("nav a").all()]
    assert links == ["track_record.csv", "latest.json"]
    visit.page.click("text=2015-12/r2")
    visit.page.wait_for_url("**/2015-12/r2/index.html")


def test_an_empty_folder_says_so(tmp_path):
    write_release_index(tmp_path)
    assert "There is no release yet." in (tmp_path / "index.html").read_text()
