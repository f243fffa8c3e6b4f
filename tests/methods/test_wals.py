import pytest

import gpuperm
from gpuperm.corpus.structure import projective
from gpuperm.methods.wals import switches
from gpuperm.readers.reader import Reader
from gpuperm.typology.facts import Typology, instances, read_statements
from gpuperm.typology.wals import Atlas
from tests.builders import validator_errors

# Invented languages, in the layout of WALS.
LANGUAGES = "ID,Name,ISO639P3code,Genus\nsrc,Sourcish,qaa,One\nkta,Kita (North),qab,Two\n"
LANGUAGES += "ktb,Kita (South),qac,TWO\nqab,Other,qad,Two\n"
VALUES = "ID,Language_ID,Parameter_ID,Value\n" + "".join(
    f"{number},{language},{feature},{value}\n"
    for number, (language, feature, value) in enumerate(
        [
            ("src", "85A", 2),
            ("src", "87A", 1),
            ("kta", "85A", 1),
            ("kta", "37A", 5),
            ("ktb", "87A", 2),
            ("qab", "87A", 2),
            ("kta", "83A", 1),
        ]
    )
)


@pytest.fixture(params=[",", ";"])
def wals(tmp_path, request):
    for name, content in (("languages", LANGUAGES), ("values", VALUES)):
        (tmp_path / f"{name}.csv").write_text(content.replace(",", request.param), encoding="utf-8-sig")
    return tmp_path


def test_languages_are_found_by_code_or_name(wals):
    atlas = Atlas(wals)
    assert {atlas.describe(query).name for query in ("qab", "kta", "kita (north)")} == {"Kita (North)"}
    assert atlas.describe("wals:qab").name == "Other"
    found = atlas.describe("kta")
    assert found.values["adjective"] == "after" and found.from_genus == {"adjective"}
    with pytest.raises(gpuperm.InputError, match=r"Kita \(North\) \(wals:kta\), Kita \(South\)"):
        atlas.describe("Kita")
    with pytest.raises(gpuperm.InputError, match="Did you mean Sourcish"):
        atlas.describe("Sorcish")


@pytest.mark.parametrize(
    ("source", "target", "rates"),
    [
        ("after", "both", [0.5]),
        ("after", "before", [0.5]),
        ("before", "after", [0.5]),
        ("both", "before", [0.75]),
        ("both", "after", [0.25]),
        ("after", "after", []),
    ],
)
def test_the_papers_table(source, target, rates):
    assert [
        rule.rate for rule in switches(*(Typology("", {"adjective": value}) for value in (source, target)))
    ] == rates


def test_rules_reach_their_rates_and_report_removals(demo, wals, cli):
    source, output = wals / "source.conllu", wals / "out.conllu"
    source.write_text(
        demo["source"].read_text().replace("\tthe\t_\tDET\t_\t_", "\tthe\t_\tDET\t_\tDefinite=Def|PronType=Art")
    )
    said = cli(
        "permute",
        "--source",
        source,
        "--method",
        "wals",
        "--wals",
        wals,
        "--source-language",
        "qaa",
        "--target-language",
        "qab",
        "--output",
        output,
    ).err
    trees = Reader().treebank(output).trees
    assert f"{source.read_text().count('Definite=Def')} words removed" in said and "the" not in trees.text.forms
    for name in ("adjective", "adposition"):
        assert trees.precedes_head[instances(trees)[name]].mean() == pytest.approx(0.5, abs=0.055)
    assert len(trees) == 400 and projective(trees).all() and validator_errors(output) == ""


def test_stated_features_need_no_atlas_and_guide_the_blend(demo, tmp_path):
    stated, output = tmp_path / "features.yaml", tmp_path / "out.conllu"
    stated.write_text("object: before\n85A: 1\ndefinite article: no\nsource: {numeral: both}\n")
    assert read_statements(stated) == (
        {"numeral": "both"},
        {"object": "before", "adposition": "after", "definite_article": "no"},
    )
    gpuperm.permute(demo["source"], output=output, typology=stated)
    trees = Reader().treebank(output).trees
    assert (
        trees.precedes_head[instances(trees)["object"]].mean()
        > 0.7
        > 0.3
        > trees.precedes_head[instances(trees)["adposition"]].mean()
    )
    stated.write_text("adjectiv: after\n")
    with pytest.raises(gpuperm.InputError, match="Did you mean adjective"):
        read_statements(stated)
