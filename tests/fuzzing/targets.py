"""What the fuzzer calls. Each target takes bytes, and may raise nothing but a `PointsimError`.

`python tests/fuzzing/targets.py TARGET CORPUS [libFuzzer's flags]` fuzzes one. Without flags, and with a file in place
of CORPUS, it runs that one input again.
"""

import contextlib
import sys
import tempfile
import tomllib
import warnings
from functools import cache
from pathlib import Path

FORMAT_1 = Path(__file__).parents[1] / "spec" / "format_1.toml"
SMALL = {"model_size": 2e4, "population": 2e4, "file_size": 1e6, "expression_size": 5e3}
_folder = tempfile.TemporaryDirectory()


def _file(name, data):
    path = Path(_folder.name, name)
    path.write_bytes(data)
    return path


@cache
def _definition():
    definition = tomllib.loads(FORMAT_1.read_text(encoding="utf-8"))
    definition["parameters"]["life"]["file"] = str(FORMAT_1.with_name("format_1_rates.csv"))
    definition["parameters"]["met"]["file"] = str(FORMAT_1.with_name("format_1_edges.csv"))
    return definition


@cache
def _scope():
    import pointsim as ps

    return ps.Process(**_definition())._structure.scope.seeing("self", "new").binding("strength").drawing


def expression(data):
    """The first byte picks the grammar. What is accepted must read back from its printed form."""
    from pointsim._spec import parser, printer, statements

    parse, show = [
        (parser.parse_expression, printer.to_text),
        (statements.parse_effect, printer.block_text),
        (statements.parse_reaction, None),
        (parser.parse_loops, None),
    ][data[0] % 4 if data else 0]
    scope = _scope() if parse is parser.parse_loops else _scope().binding("i")
    tree = parse(data[1:].decode(errors="replace"), scope, "here")
    assert show is None or parse(show(tree), scope, "here") == tree


def expression_seeds():
    for event in _definition()["events"].values():
        for grammar, keys in enumerate([("rate", "when"), ("effect",), ("reaction",), ("for",)]):
            yield from (bytes([grammar]) + event[key].encode() for key in keys if isinstance(event.get(key), str))


def model(data):
    """What loads must load again from its own file."""
    import pointsim as ps

    if b"file" in data:  # the fuzzer may not name files of its own choosing
        return
    process = ps.load(_file("model.toml", data))
    repr(process)
    try:
        again = ps.load(_file("model.toml", process.to_toml().encode()))
    except ps.LimitError:
        return
    except ps.PointsimError as error:
        raise AssertionError("its own file is refused") from error
    assert again == process


def model_seeds():
    import pointsim as ps

    yield from (path.read_bytes() for path in sorted((Path(ps.__file__).parent / "_models").glob("*.toml")))
    yield ps.Process(**_definition()).to_toml().encode()


def table(data):
    """The first byte picks what the table is read as."""
    import pointsim as ps

    path = str(_file("table.csv", data[1:]))
    spikes = {"e": {"rate": 1, "for": "i in range(2)", "marks": {"size": "exponential(1)"}}}
    readers = [
        lambda: ps.Process(parameters={"f": {"kind": "step", "file": path}}),
        lambda: ps.Process(parameters={"f": {"kind": "table", "file": path}}),
        lambda: ps.Process(parameters={"A": {"kind": "graph", "file": path}}),
        lambda: ps.Process(population={"traits": {"sex": ["f", "m"], "tall": "bool"}, "initial": path}),
        lambda: ps.Process(events=spikes, memories={"h": {"source": "e", "kernel": 1}}, history=path, start=9),
        lambda: ps.log_likelihood(ps.Process(events=spikes, time_unit="s", start=0, until=9), path),
    ]
    readers[data[0] % len(readers) if data else 0]()


def table_seeds():
    yield b"\0age,rate\n0,0.004\n1-64,0.002\n65+,0.05\n"
    yield '\0Table;\n\nÂge;Taux\n0;0,004\n"[1,5)";1 000,5\n'.encode("cp1252")
    yield b"\1age\tX2000\tX2001\n0\t1e-3\t2%\n5\t3\t4\n"
    yield b"\1Year Age rate\n2000 0 1\n2000 1+ 2\n"
    yield b"\2# a comment\nsource,target,weight\n0,1,0.5\n1,2,2\n"
    yield b"\2from,to\nhub,north\nhub,east\n"
    yield b"\2% bip posweighted\n% 2 2 3\n1 1 2\n2 3 1\n"
    yield b"\2%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 0.5\n3 3 1\n"
    yield b"\2%%MatrixMarket matrix array real skew-symmetric\n2 2\n4\n"
    yield b"\2,a,b\na,0,1\nb,2,0\n"
    yield b"\x02140 0 1\n160 0 1\n160 2 3\n180 1 2\n"
    yield b"\0date,rate\n2024-03-01,1\n13/02/2024 10:00 pm,.\n"
    yield b"\1Year Age rate\n1959- <1 1\n1959+ <1 .\n1959+ 1-4 2\n"
    yield b"\5run,date,time,node,size\na,1 Jan 1970,00:00:02.5,1,2\nb,1970-01-01,00:00:01,0,0.5\n"
    yield b"\2" + "0 1\r\n1 2\r\n".encode("utf-16")
    yield b'\3"birth","death","sex","tall","out"\n"1",-3,NA,"f",TRUE,0\n"2",-2,-1,"m",no,1\n'
    yield b"\4sep=;\ntime;event;size;run;count\n0,5;e[1];2;0;1\n3;e[0];1;0;2\n"


TARGETS = {
    "expression": (expression, expression_seeds),
    "model": (model, model_seeds),
    "table": (table, table_seeds),
}


def attempt(target, data):
    import pointsim as ps

    with warnings.catch_warnings(), ps.limits(**SMALL), contextlib.suppress(ps.PointsimError):
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", ps.PointsimWarning)
        TARGETS[target][0](data)


if __name__ == "__main__":
    import atheris

    name, corpus = sys.argv[1], Path(sys.argv[2])
    with atheris.instrument_imports(include=["pointsim"]):
        seeds = list(TARGETS[name][1]())
        for seed in seeds:
            attempt(name, seed)
    if not corpus.is_file():
        corpus.mkdir(exist_ok=True)
        for number, seed in enumerate(seeds):
            (corpus / f"seed-{number}").write_bytes(seed)
    atheris.Setup([sys.argv[0], *sys.argv[2:]], lambda data: attempt(name, data))
    atheris.Fuzz()
