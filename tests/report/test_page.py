import json
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import apcopt
from apcopt.errors import InputError
from apcopt.report import style
from apcopt.report.charts import script_json
from apcopt.report.words import Table

MARKUP = '</title></script><img src="x">&amp; {{ 7 * 7 }}'


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.words = [], []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)

    def handle_data(self, data):
        self.words.append(data.strip())


def page_of(result, folder, notices=()):
    return result.write(folder, notices)[-1].read_text(encoding="utf-8")


def test_the_page_gives_the_answer_then_notes_tables_and_sources(plain, tmp_path):
    source = tmp_path / "plant.yaml"
    source.write_bytes(b"12345")
    result = plain(
        synthetic=True,
        inputs=(source,),
        solvers=("highs", "my own"),
        blocks=("Raise the feed.", Table("Limits", pd.DataFrame({"Loss": [1234.56]}))),
        files={"small": pd.DataFrame({"x": [77.5]}), "long": pd.DataFrame({"x": [88.5] * 5000})},
    )
    html = page_of(result, tmp_path / "out", ["A tag matched nothing."])
    expected = [
        "synthetic data",
        "Raise the feed.",
        "1,235",
        "A tag matched nothing.",
        "77.5",
        "5,000 rows",
        "5 bytes",
        "highs 1.",
        "my own",
        f"apcopt {apcopt.__version__}",
    ]
    places = [html.index(words, html.index("<body>")) for words in expected]
    assert places == sorted(places)
    assert "88.5" not in html


def test_real_data_are_not_called_synthetic(plain, tmp_path):
    assert "synthetic" not in page_of(plain(), tmp_path).lower()


def test_users_words_stay_text_on_the_page_and_in_a_notebook(plain, tmp_path):
    table = Table(MARKUP, pd.DataFrame({MARKUP: [MARKUP + "\u202e"]}))
    result = plain(name=MARKUP, blocks=(MARKUP, table), files={"t": table.rows})
    for html, count in [(page_of(result, tmp_path, [MARKUP]), 8), (result._repr_html_(), 4)]:
        parsed = Parsed(html)
        assert "table" in parsed.tags
        assert not {"img", "script"} & set(parsed.tags)
        assert parsed.words.count(MARKUP) == count


def test_a_result_without_figures_says_so(plain):
    assert plain().figures() == {}
    with pytest.raises(InputError, match="nothing to draw"):
        plain().plot()


def test_figure_data_become_strict_json_that_cannot_end_its_script():
    times = pd.to_datetime(["2026-03-02 06:00", None])
    written = script_json(
        {
            "floats": np.array([[1.5, np.nan], [np.inf, 0]]),
            "scalars": (np.float32(0.5), np.int64(2), np.True_, float("nan"), pd.NA),
            "times": times,
            "zoned": times.tz_localize("Europe/Oslo"),
            "words": pd.Series(["</script><!--"]),
        }
    )
    assert "<" not in written
    assert json.loads(written, parse_constant=pytest.fail) == {
        "floats": [[1.5, None], [None, 0]],
        "scalars": [0.5, 2, True, None, None],
        "times": ["2026-03-02T06:00:00", None],
        "zoned": ["2026-03-02T06:00:00", None],
        "words": ["</script><!--"],
    }


def test_a_layout_merges_into_the_shared_look_and_leaves_it_alone():
    made = style.layout("Time", yaxis2={"type": "log"}, margin={"l": 1})
    assert made["xaxis"]["title"]["text"] == "Time"
    assert (made["yaxis2"]["type"], made["yaxis2"]["gridcolor"]) == ("log", style.GRID)
    made["font"]["size"] = 99
    fresh = style.layout()
    assert fresh["font"]["size"] != 99
    assert made["margin"] == fresh["margin"] | {"l": 1}
