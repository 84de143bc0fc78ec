import pandas as pd
import pytest

import apcopt
from apcopt import InputError, Notice
from apcopt.files.controllers.gains import read_gains

GAINS = pd.DataFrame([[-0.2, 1250.5], [0.0, 0.001]], ["RVP", "C5"], ["TC", "FC"])
CLEAN = "cv,TC,FC\nRVP,-0.2,1250.5\nC5,0,1e-3\n"
SPELLINGS = {
    "clean": CLEAN,
    "no corner": CLEAN[2:],
    "semicolons": "cv;TC;FC\r\nRVP;-0,2;1.250,5\r\nC5;0;0,001\r\n ; ;\r\n",
    "tabs": CLEAN.replace(",", "\t").replace("\n", "\r"),
    "spaces": CLEAN.replace(",", "   "),
    "declared separator": "sep=|\n" + CLEAN.replace(",", "|"),
    "quoted": '"cv","TC","FC"\n"RVP","−0.2","1,250.5"\n"C5","0","0.001"',
    "titles": "Gains of the column\nExported,2026\n\n,MVs,MVs\n" + CLEAN.replace("\nC5", "\n\nC5"),
    "offset": ",,,\n" + "".join(f",{line},\n" for line in CLEAN.splitlines()),
    "footnote": CLEAN + "From the step test of March,,\n",
    "remarks": "cv,TC,FC,Remarks\nRVP,-0.2,1250.5,ok\nC5,0,1e-3,\n",
    "turned": "mv,RVP,C5\nTC,-0.2,0\nFC,1250.5,0.001\n",
}


@pytest.mark.parametrize("known", [(), (["RVP", "C5"], ["TC", "FC"])], ids=["bare", "of a plant"])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_clean_matrix(write, spelling, known):
    gains = read_gains(write("gains.csv", SPELLINGS[spelling]), *known).gains
    pd.testing.assert_frame_equal(gains, GAINS)


def test_a_turned_matrix_in_another_letter_case_is_known_by_its_names(write):
    path = write("gains.csv", ",rvp,c5\ntc ,-0.2,0\nfc,1250.5,0.001\n")
    pd.testing.assert_frame_equal(
        read_gains(path, ["RVP", "C5"]).gains.set_axis(GAINS.columns, axis=1), GAINS
    )


def test_names_that_differ_only_in_case_stay_apart(write):
    gains = read_gains(write("gains.csv", "cv,l,L\n007,1,2\n"), ["007"], ["L", "l"]).gains
    assert gains.to_dict("index") == {"007": {"l": 1, "L": 2}}


def test_units_and_descriptions_fill_what_the_plant_file_leaves_open(write):
    write("gains.csv", "cv,Description,TC,FC\nUnits,,degC,t/h\nRVP,Vapour pressure,-0.2,1\n")
    plant = apcopt.load(write("plant.yaml", "gains: gains.csv\nmvs: {TC: {units: K}, FC: {}}\n"))
    assert plant.mvs.units.tolist() == ["K", "t/h"]
    assert plant.cvs.description.tolist() == ["Vapour pressure"]


@pytest.mark.parametrize(
    ("name", "encoding"), [("Давление", "cp1251"), ("塔顶温度", "gbk"), ("塔頂の温度", "cp932")]
)
def test_the_plants_names_settle_the_code_page(write, name, encoding):
    path = write("gains.csv", f"cv,TC\n{name},2\n", encoding)
    assert list(read_gains(path, [name], ["TC"]).gains.index) == [name]


def test_gains_on_a_later_sheet(workbook):
    rows = [["Gains"], [], [None, None, "TC", "FC"], *([None, *row] for row in GAINS.itertuples())]
    path = workbook("model.XLSX", {"Notes": [["Tested in", 2026]], "Model": rows})
    pd.testing.assert_frame_equal(apcopt.load(path).gains, GAINS)


def test_blanks_are_zeros_only_where_every_zero_is_blank(write):
    with pytest.warns(Notice, match="2 blank gains were read as 0: RVP to FC, C5 to TC"):
        gains = read_gains(write("gains.csv", "cv,TC,FC\nRVP,1,\nC5,,2\n")).gains
    assert gains.to_numpy().tolist() == [[1, 0], [0, 2]]


@pytest.mark.parametrize("lost", ["", "NaN", "-nan(ind)", "-1.#IND00", "#N/A", "N/A", "NULL"])
@pytest.mark.parametrize(
    "matrix", ["cv,TC\nTop temp,{}\nC5,1\n", "cv,TC,FC\nRVP,1,{}\n", "cv,TC,FC\nRVP,{},1\nC5,2,3\n"]
)
def test_one_lost_gain_is_an_error_in_a_matrix_of_any_shape(write, matrix, lost):
    with pytest.raises(InputError, match="Write a finite number"):
        read_gains(write("gains.csv", matrix.format(lost)))


def test_a_column_of_prose_is_left_out_with_a_notice(write):
    with pytest.warns(Notice, match="column 'Source' of the gains has no numbers"):
        gains = read_gains(write("gains.csv", "cv,TC,Source\nRVP,1,step test\nC5,2,N/A\n")).gains
    assert list(gains.columns) == ["TC"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("-0.2", "NaN"), "gain of 'RVP' to 'TC' is 'NaN'"),
        (CLEAN.replace("-0.2", ""), "gain of 'RVP' to 'TC' is ''"),
        (CLEAN.replace("-0.2,1250.5", "#N/A,#N/A"), "gain of 'RVP' to 'TC' is '#N/A'"),
        ("cv,TC,FC\nRVP,NaN,\nC5,,2\n", "gain of 'RVP' to 'TC' is 'NaN'"),
        (CLEAN.replace("C5", "RVP"), "the row 'RVP' appears twice"),
        (CLEAN.replace("FC", "TC"), "the column 'TC' appears twice"),
        (CLEAN.replace(",1e-3\n", ""), "line 3, for 'C5', ends early"),
        (CLEAN.replace("C5", ""), "line 3 has gains but no name"),
        ("cv,TC,FC\nRVP,-0,2,1\nC5,1,1\n", "column 4 has numbers but no name"),
        ("cv\tTC\nRVP\t1,250\n", "may mean 1.25 or 1250"),
        ("0.1,0.2\n0.3,0.4\n", "no gains were found"),
        ("cv,TC,FC\n", "no gains were found"),
    ],
)
def test_a_doubtful_matrix_is_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        read_gains(write("gains.csv", text))
