import argparse

from coat_sklearn._cli.flags import add_file_arguments
from coat_sklearn.io._request import SETTINGS
from tests.io.files import LONG


def parse(line):
    parser = argparse.ArgumentParser()
    add_file_arguments(parser)
    return {name: getattr(parser.parse_args(line.split()), name) for name in SETTINGS}


def test_flags_become_settings(read):
    assert read("a,b\n1,2", **parse("")).settings == {}
    flags = parse(
        "--delimiter tab --decimal comma --na=-999 --na x y --header-row 2 --exclude 5 --exclude 6 "
        "--method-column meth --value-column y --item-column item"
    )
    content = "title\nmeth\titem\ty\na\t1\t1,5\nb\t1\t2\na\t2\t3\nb\t2\t4"
    assert read(content, **flags).settings == LONG | {
        "delimiter": "\t",
        "decimal": ",",
        "na": ("-999", "x", "y"),
        "header_row": 2,
        "exclude": ("5", "6"),
    }
