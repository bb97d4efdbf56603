"""The rules of docs/architecture.md that can be read off the source."""

import graphlib
import re
import subprocess

import pytest
from conftest import ROOT

SOURCE = ROOT / "crates/rig/src"


def module_of(path):
    parts = path.relative_to(SOURCE).with_suffix("").parts
    return parts[:-1] if parts[-1] in ("mod", "lib") else parts


def code_of(path):
    """Without its comments and its unit tests."""
    return re.sub(r"//.*", "", path.read_text().split("#[cfg(test)]")[0])


def paths_in(code):
    """Each path from `crate` or `super`, with its braces multiplied out."""
    group = re.compile(r"([\w:]+::)\{([^{}]*)\}")
    for statement in re.findall(r"\buse [^;]+;", code):
        while group.search(statement):
            statement = group.sub(
                lambda it: ", ".join(it[1] + part.strip() for part in it[2].split(",")), statement
            )
        code += statement
    return {tuple(path.split("::")) for path in re.findall(r"\b(?:crate|super)(?:::\w+)+", code)}


def imports(files):
    """What each module takes from the others. A file that only adds methods to its parent's type is part of it."""
    whole = {}
    for module, code in files.items():
        extends = re.findall(r"(?m)^impl (\w+) \{", code)
        parent = files.get(module[:-1], "") if module else ""
        is_part = any(re.search(rf"\bstruct {name}\b", parent) for name in extends)
        whole[module] = module[:-1] if is_part else module
    graph = {module: set() for module in whole.values()}
    for module, code in files.items():
        children = {
            (*module, name) for name in re.findall(r"\bmod (\w+);", code) if f"{name}::" in code
        }
        for path in paths_in(code):
            ups = path.count("super")
            path = module[:-ups] + path[ups:] if ups else path[1:]
            children.add(
                next(path[:size] for size in range(len(path), -1, -1) if path[:size] in files)
            )
        graph[whole[module]] |= {whole[other] for other in children} - {whole[module]}
    return graph


def test_no_files_of_the_rig_import_each_other_in_a_circle():
    graph = imports(
        {module_of(path): code_of(path) for path in SOURCE.rglob("*.rs") if path.stem != "tests"}
    )
    assert ("tracker",) in graph[("check",)] and ("scenario", "fault") in graph[("faults",)]
    graphlib.TopologicalSorter(graph).prepare()
    runs = {"run", "world", "device", "check", "faults", "tracker"}
    assert not [
        (a, b) for a in graph for b in graph[a] if a[:1] == ("scenario",) and runs & set(b[:1])
    ]
    assert not [
        (a, b)
        for a in graph
        for b in graph[a]
        if a[:1] == ("check",) and {"world", "device"} & set(b[:1])
    ]


def test_a_circle_is_found():
    files = {(): "", ("a",): "use crate::{b::{Thing, Other}};", ("b",): "fn f() { super::a::g() }"}
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(imports(files)).prepare()


def test_the_codec_builds_without_the_reference_ecu():
    command = [
        "cargo",
        "tree",
        "--locked",
        "--package",
        "codec",
        "--prefix",
        "none",
        "--edges",
        "normal,build",
    ]
    tree = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    crates = {line.split()[0] for line in tree.splitlines()}
    assert "signals" in crates and not crates & {"bms", "ecu", "wire", "port", "plant"}
