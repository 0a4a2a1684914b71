import pandas as pd
import pytest

from jwsbm import InputError
from jwsbm.io.vertices import read_pairs, read_vertex_table


def test_a_vertex_table_is_text_by_name_from_any_kind_of_table(saved, tmp_path):
    frame = pd.DataFrame({"age": ["41", None], "Vertex": ["007", "NA"], "town": ["Zürich", "x"]})
    frame.to_excel(tmp_path / "a.xlsx", index=False)
    frame.to_parquet(tmp_path / "a.parquet")
    saved(("People\n\n" + frame.to_csv(sep=";")).encode("utf-16"))
    expected = {"age": {"007": "41"}, "town": {"007": "Zürich", "NA": "x"}}
    assert [read_vertex_table(path) for path in tmp_path.iterdir()] == [expected] * 3


def test_a_vertex_listed_twice_is_refused_with_its_line(saved):
    with pytest.raises(InputError, match="line 4: the vertex 'a'"):
        read_vertex_table(saved("who,age\na,1\nb,2\na,3\n"))


def test_pairs_that_share_no_vertex_are_no_table_of_vertices(saved):
    content = "id,bee\n" + "".join(f"p{i},{i}\n" for i in range(6))
    assert read_pairs(saved(content))[1] == list("012345")


@pytest.mark.parametrize("header", ["", "source,target\n", "u,v\n"])
def test_pairs_keep_their_order_and_repeats(saved, header):
    assert read_pairs(saved(header + "2,1\n2,1\n007,3\n")) == (["2", "2", "007"], ["1", "1", "3"])
