"""The Word file and the Quarto project."""

import json
import re
import shutil
import subprocess
import zipfile
from dataclasses import replace
from html.parser import HTMLParser

import docx
import pandas as pd
import pytest
from report.assessed import assessed

from instar import InputError
from instar.cli.report import ReportFormat, report
from instar.report import ReportError, rebuild_report, write_results
from instar.report.blocks import Chapter, Equation, Heading, KeyFigure, KeyFigures, Paragraph, Table, Verdict
from instar.report.document import write_document
from instar.report.document.table_layout import TEXT_WIDTH, laid_out
from instar.report.grid import Panel, figures
from instar.report.registry import CHAPTER_MODULES
from instar.results import Results, save_results

ODD = (
    '1. <b>a</b> & *b* _c_ $d$ `e` [f](g) @fig-h {{< var origin >}} \\input{i} | j ~k~ ^l^ "m" -- ... '
    "::: #n <!-- o --> `r 1+1` </w:t> 龍蝦"
)


def chapters(results):
    """Those of a made-up analysis, with its text in every place."""
    for title, text in results.summaries["made_up"].items():
        panel = Panel("", "Year", "Catch")
        panel.points(2000, 1)
        blocks = [
            Paragraph(f"{text}\n\n```{{r}}\n\x00"),
            Heading(text),
            Verdict("warning", text),
            KeyFigures([KeyFigure(text, "1", "")]),
            Equation("y = a x^b"),
            *figures(f"{title}_plot", [panel], f"Plot {text}", f"Dots {text}"),
            Table(pd.DataFrame({text: [text], "Catch": [1234.5]}), f"{title} in 2008. {text}"),
            Table(pd.DataFrame({"Year": [2001]}), f"More of {title}.", folded=True),
        ]
        yield Chapter(title, blocks)


@pytest.fixture
def save(monkeypatch, tmp_path):
    monkeypatch.setitem(CHAPTER_MODULES, "made_up", __name__)

    def saving(folder="results", name="Stock", **texts):
        write_results(Results(name, {"made_up": texts or {"Catches": "Plain."}}), tmp_path / folder)
        return tmp_path / folder

    return saving


def xml_of(path):
    with zipfile.ZipFile(path) as archive:
        return archive.read("word/document.xml").decode()


def program(name):
    path = shutil.which(name)
    if path is None or subprocess.run([path, "--version"], capture_output=True).returncode:
        pytest.skip(f"{name} is not installed")
    return path


def test_the_word_file_of_an_assessment(tmp_path, capsys):
    save_results(assessed("crab"), tmp_path)
    report(tmp_path, ReportFormat.docx, as_json=True)
    document = docx.Document(json.loads(capsys.readouterr().out)["document"])
    titles = [each.text for each in document.paragraphs if each.style.name == "Heading 1"]
    assert titles[:3] == ["1. Summary", "2. Data and catches", "3. The model"]
    assert titles[-2:] == ["7. Projections", "Appendix: further figures and tables"]
    for kind, count in (("Figure", len(document.inline_shapes)), ("Table", len(document.tables) - 1)):
        captions = [each.text for each in document.paragraphs if re.match(rf"{kind} \d", each.text)]
        assert [each.split(".")[0] for each in captions] == [f"{kind} {n}" for n in range(1, count + 1)]
        assert document.element.xml.count(f"SEQ {kind}") == count > 5
    assert all(len(shape._inline.docPr.get("descr")) > 20 for shape in document.inline_shapes)
    assert document.element.xml.count("<m:oMath") > 8
    assert (tmp_path / "word" / "past-specifications.csv").read_text().splitlines()[1] == "2005,,,,,,,"


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("year,ofl\n2007,much\n", "row 2, column 'ofl'"),
        ("year,ofl\n2007,1\n2007/08,2\n", "an earlier row has that year"),
        ("year,olf\n2007,1\n", "unknown column 'olf'"),
    ],
)
def test_mistakes_in_past_specifications_are_refused(tmp_path, text, complaint):
    save_results(assessed("crab"), tmp_path)
    (tmp_path / "word").mkdir()
    (tmp_path / "word" / "past-specifications.csv").write_text(text)
    with pytest.raises(InputError, match=complaint):
        write_document(tmp_path, "docx")


def test_text_stays_text_in_word(save):
    document = docx.Document(write_document(save(name=ODD, Catches=ODD), "docx"))
    texts = [each.text for each in document.paragraphs]
    assert {ODD, f"Warning: {ODD}", f"Figure 1. Plot {ODD}", f"{ODD} ```{{r}} ?"} <= set(texts)
    assert [[cell.text for cell in row.cells] for row in document.tables[1].rows] == [
        [ODD, "Catch"],
        [ODD, "1,234"],
    ]
    assert document.inline_shapes[0]._inline.docPr.get("descr") == f"Dots {ODD}"


def test_an_edited_word_file_is_never_lost(save, caplog):
    folder = save()
    path = write_document(folder, "docx")
    assert write_document(folder, "docx") == path and len(list(folder.glob("word/*.docx"))) == 1
    for edit in ("assessment.edited.docx", "assessment.edited2.docx"):
        document = docx.Document(path)
        document.add_paragraph(f"My words, for {edit}.")
        document.save(path)
        mine = path.read_bytes()
        rebuild_report(save(Catches="New results."))
        assert path.read_bytes() == mine and "is of the earlier results" in caplog.text
        assert "New results." in xml_of(write_document(folder, "docx"))
        assert path.with_name(edit).read_bytes() == mine and f"kept as {edit}" in caplog.text


def test_a_document_does_not_take_over_another_folder(save):
    folder = save()
    word = write_document(folder, "docx")
    for format, out in (("docx", folder), ("quarto", word.parent)):
        with pytest.raises(InputError, match="Choose one for this alone"):
            write_document(folder, format, out)
    assert word.exists() and (folder / "report.html").exists()


def test_a_chapter_that_fails_is_reported_and_the_rest_is_written(make_fit, tmp_path):
    full = make_fit()
    save_results(replace(full, tables={"curves": full.tables["curves"].drop(columns="value")}), tmp_path)
    with pytest.raises(ReportError, match="could not be drawn"):
        write_document(tmp_path, "docx")
    assert all(
        text in xml_of(tmp_path / "word" / "assessment.docx") for text in ("3,395 t", "could not be drawn")
    )


def test_a_wide_table_is_divided_without_losing_a_column():
    frame = pd.DataFrame({"Year": [2000, 2001]} | {f"Run {n}": [123456.0, 7] for n in range(30)})
    parts = list(laid_out(Table(frame, "").text()))
    assert len(parts) > 2 and all(sum(part.widths) <= TEXT_WIDTH + 1e-9 for part in parts)
    assert {part.text.header[0] for part in parts} == {"Year"}
    assert [name for part in parts for name in part.text.header[1:]] == list(frame.columns[1:])


def test_next_years_results_refresh_a_quarto_project_and_leave_its_prose(save, tmp_path, caplog):
    project = tmp_path / "paper"
    main = write_document(save("2024", "Stock of 2024", Catches="Old.", Tags="Old."), "quarto", project)
    prose = (
        main.read_text() + "\nMy words. {{< var gone >}}\n\n{{< include _results/fig-catches-plot.qmd >}}\n"
    )
    main.write_text(prose)
    (project / "_quarto.yml").write_text("# Mine.")
    write_document(save("2025", "Stock of 2025", Catches="New.", Bridge="New."), "quarto", project)

    assert main.read_text() == prose and (project / "_quarto.yml").read_text() == "# Mine."
    pieces = {path.stem: path.read_text() for path in project.glob("_results/*.qmd")}
    assert "Stock of 2025" in (project / "_variables.yml").read_text()
    assert not [name for name, text in pieces.items() if "Old" in text]
    assert "#tbl-catches-in" in pieces["catches"] and "#fig-catches-plot" not in pieces["catches"]
    assert "#fig-catches-plot" in pieces["fig-catches-plot"]
    assert "# Bridge" in pieces["other-chapters"] and "Catches" not in pieces["other-chapters"]
    assert "These results have no" in pieces["tags"]
    assert "_results/tags.qmd" in caplog.text and "'gone'" in caplog.text


def test_the_numbers_that_an_author_can_quote(tmp_path):
    results = assessed("crab")
    save_results(results, tmp_path)
    lines = write_document(tmp_path, "quarto").with_name("_variables.yml").read_text("utf-8").splitlines()
    values = {name: json.loads(text) for name, text in (line.split(": ", 1) for line in lines[1:])}
    limit = results.summaries["project"]["reference_points"]["overfishing_limit"]["catch"]
    assert float(values["acceptable_catch"].replace(",", "")) == pytest.approx(0.8 * limit, rel=5e-3)
    assert values["next_year"] == "2009"
    assert not {"biomass_lower", "chance_below_limit"} & values.keys()  # This advice is of the mode alone.


class Texts(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.text, self.tags = "", set()
        self.feed(html)
        self.text = " ".join(self.text.replace("\u200b", "").split())

    def handle_data(self, data):
        self.text += data

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)


def test_quarto_renders_text_as_text(save):
    quarto = program("quarto")
    main = write_document(save(name=f"Title {ODD}", Catches=ODD), "quarto")
    command = [quarto, "render", main, "--to", "html", "-M", "minimal:true", "-M", "toc:false"]
    ran = subprocess.run(command, capture_output=True, text=True)
    assert ran.returncode == 0 and "WARN" not in ran.stderr
    html = (main.parent / "_output" / "assessment.html").read_text("utf-8")
    page = Texts(html[html.index("<body") :])
    # The title, paragraph, heading, verdict, key figure, two captions, header and cell.
    assert page.text.count(ODD) == 9
    assert page.text.count("made with Instar") == html.count("made with Instar") == 1
    assert f"Figure 1. Plot {ODD}" in page.text
    assert "math" in page.tags and not page.tags & {"b", "em", "code", "sub", "sup"}


def test_libreoffice_opens_the_word_file(save, tmp_path):
    office = program("soffice")
    path = write_document(save(Catches="Plain."), "docx")
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    subprocess.run([office, profile, "--convert-to", "txt:Text", "--outdir", tmp_path, path], check=True)
    text = (tmp_path / "assessment.txt").read_text("utf-8", errors="replace")
    assert all(each in text for each in ("Figure 1. Plot Plain.", "Table 2. More of Catches.", "1,234"))
