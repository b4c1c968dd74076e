"""The gallery's command line, and every example that it discovers."""

import pytest

from bvp_examples.__main__ import GALLERY, main, summaries

EXAMPLES = summaries()


def test_the_list_shows_every_module_with_its_summary(capsys):
    main([])
    listed = dict(line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines()[:-2])
    modules = {path.stem for path in GALLERY.glob("[!_]*.py")}
    assert listed == {name.replace("_", "-"): EXAMPLES[name] for name in modules}


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_prints_a_table_and_says_where_its_figures_are(name, tmp_path, capsys):
    output = tmp_path / "new" / "folder"
    main([name.replace("_", "-"), "--output", str(output)])
    lines = capsys.readouterr().out.splitlines()
    files = sorted(output.iterdir())
    assert files
    assert all(path.stat().st_size for path in files)
    assert lines[-len(files) :] == [f"wrote {path}" for path in files]
    assert any(lines[2 : -len(files)])
    assert "".join(lines[: -len(files)]).encode("cp1252")  # As redirected output on Windows is.


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_can_be_copied_out_as_a_script(name):
    source = (GALLERY / f"{name}.py").read_text(encoding="utf-8")
    assert 'if __name__ == "__main__":' in source
    assert "import bvp_examples" not in source
    assert "from bvp_examples" not in source


def test_an_unknown_name_is_refused_before_anything_runs(tmp_path, capsys):
    name = next(iter(EXAMPLES))
    with pytest.raises(SystemExit, match="2"):
        main([name, name + "x", "--output", str(tmp_path / "figures")])
    assert f"Did you mean {name.replace('_', '-')}?" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_file_is_not_an_output_folder(tmp_path, capsys):
    taken = tmp_path / "notes.txt"
    taken.write_text("keep")
    with pytest.raises(SystemExit, match="2"):
        main([next(iter(EXAMPLES)), "--output", str(taken)])
    assert "--output folder" in capsys.readouterr().err
    assert taken.read_text() == "keep"
