import io

import pandas as pd

from geoterr.outputs.common.result_tables import print_csv


def test_redirected_output_on_windows_is_utf8_with_single_line_ends(monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252", newline="\r\n")
    monkeypatch.setattr("sys.stdout", stream)
    print_csv(pd.DataFrame({"unit": ["Łódź"], "claims": [2]}))
    assert stream.buffer.getvalue() == "unit,claims\r\nŁódź,2\r\n".encode()
