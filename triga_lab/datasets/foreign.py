"""Formats that are recognised but not read, each with a way to convert it."""

import re

from triga_lab.datasets.content import Content

SPREADSHEET = "an Excel or OpenDocument spreadsheet. Save it as CSV."
OCTAVE = "Octave's own format. In Octave, save it with '-v7'."
_KNOWN = {
    rb"MATLAB 7\.3|MATLAB.{0,100}HDF5|.{124}\x00\x02IM": "a version 7.3 MAT-file. Save it with '-v7'.",
    rb"Octave-1-[LB]": OCTAVE,
    rb"\xd0\xcf\x11\xe0": SPREADSHEET,
    rb"\x89HDF": "HDF5. Read it with h5py, and save it with numpy.savez; in MATLAB or Octave, with '-v7'.",
    rb"CDF[\x01\x02\x05]": "NetCDF. Read it with xarray, and save it with numpy.savez.",
    rb"PAR1\x15": "Parquet. Convert it with pandas: read_parquet, then to_csv.",
    rb"ARROW1\x00|FEA1\x00": "Feather. Convert it with pandas: read_feather, then to_csv.",
    rb"<stata_dta>": "a Stata file. Convert it with pandas: read_stata, then to_csv.",
    rb"\$FL[23]@": "an SPSS file. Convert it with pandas: read_spss, then to_csv.",
    rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": "a SAS file. Convert it with pandas.read_sas.",
    rb"RD[XA][23]\n|X\n\x00\x00\x00[\x02\x03]": "an R data file. In R, save it with write.csv.",
    rb"\x80[\x02-\x05]": "a pickle, which is never loaded. Save it with numpy.savez or as CSV.",
    rb"SQLite format 3": "an SQLite database. Export a table as CSV.",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|\x1f\x9d": "a Zstandard, 7z, RAR or .Z archive. Unpack it.",
    rb"%PDF-": "a PDF document. Copy its table into a CSV file.",
    rb'\s*(\{\s*"|\[\s*[\[{])': "JSON. Convert it with pandas: read_json, then to_csv.",
    rb"version https://git-lfs": "a Git LFS pointer. Fetch the file itself with git lfs pull.",
}


def refuse_foreign(content: Content, head: bytes) -> None:
    for mark, what in _KNOWN.items():
        if re.match(mark, head, re.DOTALL):
            raise content.error(f"unsupported format: {what}")
