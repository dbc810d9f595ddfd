"""What the manual takes from the code is current."""

import generate

ADVICE = "Run python docs/tools/generate.py"


def test_no_page_is_stale():
    assert [page.name for page in generate.stale()] == [], ADVICE


def test_each_model_has_a_small_picture_and_each_picture_a_model():
    files = set(generate.picture_files().values())
    assert set((generate.DOCS / "figures" / "gallery").iterdir()) == files, ADVICE
    assert [file.name for file in files if file.stat().st_size > 40_000] == []


def test_each_sampler_is_explained_on_the_page_of_its_family():
    for plugin, samplers in generate.bundled().items():
        prose, found, _ = (
            (generate.DOCS / "explanation" / f"{plugin}.md").read_text("utf-8").partition("<!-- generated")
        )
        assert found and [name for name in samplers if f"`{name}`" not in prose] == [], f"in explanation/{plugin}.md"
