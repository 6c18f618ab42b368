from dataclasses import replace

import pytest

import pvw_stream as pv
from pvw_stream.config.summary import from_document
from pvw_stream.wording.facts import key_facts
from pvw_stream.wording.message import notice, warning
from pvw_stream.wording.result import with_messages
from pvw_stream.wording.several_priors import said_once
from tests.support import random_pair, write


@pytest.fixture(scope="module")
def summary(tmp_path_factory):
    """Of three priors without signs. The first has one row without a p-value, and the second four."""
    folder = tmp_path_factory.mktemp("priors")
    current, prior = random_pair()
    write(folder / "current.tsv", current)
    for seed, (name, lost) in enumerate({"a": 1, "b": 4, "c": 0}.items(), start=1):
        rows = [
            ours | {"P": theirs["P"]} for ours, theirs in zip(prior[:300], random_pair(seed)[1], strict=False)
        ]
        write(folder / f"{name}.tsv", [x | {"P": "NA"} for x in rows[:lost]] + rows[lost:], ["BETA"])
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        priors = ["a.tsv", "b.tsv", "c.tsv"]
        with pv.run("current.tsv", priors, out="out", method="adaptive", report=False) as results:
            return from_document(results.summary)


def with_100_priors(summary):
    priors, options = [], []
    for number in range(100):
        prior = summary.joined.priors[number % 3]
        study = replace(
            prior.study, name=f"p{number}.tsv", rows_read=300 + number, lambda_gc=1 + number / 100
        )
        matching = replace(prior.matching, matched=number % 20, diagnosis=f"Ids look like x{number}.")
        priors.append(replace(prior, study=study, matching=matching))
        options.append(replace(summary.options.priors[0], name=f"p{number}"))
    joined = replace(summary.joined, priors=tuple(priors))
    return replace(summary, joined=joined, options=replace(summary.options, priors=tuple(options)))


def joined_texts(summary, *texts):
    messages = [notice(text, prior.study) for text, prior in zip(texts, summary.joined.priors, strict=False)]
    return [str(message) for message in said_once(summary, messages)]


def test_a_run_says_each_thing_once_with_the_range_of_its_figures(summary):
    assert [text for text in summary.notices if "left out" in text] == [
        "a.tsv and b.tsv: of 300 rows, these were left out: 1 to 4 no p."
    ]
    [unsigned] = [text for text in summary.notices if "no signed effect" in text]
    assert unsigned.startswith("a.tsv, b.tsv and c.tsv: The prior has no signed effect.")
    assert "296 to 300 matched to each of 3 priors" in key_facts(summary)["Variants"]


def test_a_hundred_priors_take_no_more_messages_than_three(summary):
    many = with_messages(with_100_priors(summary))
    assert len(many.notices) == len(summary.notices)
    assert max(map(len, [*many.notices, *many.warnings, *key_facts(many).values()])) < 500
    assert "p0.tsv, p1.tsv, p3.tsv and 64 other priors: of 300 to 399 rows" in " ".join(many.notices)
    [few] = [text for text in many.warnings if "matched" in text]
    assert few.startswith("All 100 priors: Only 0 to 19 variants matched. For p0.tsv: Ids look like x0. For")
    assert few.endswith("For 97 other priors, see `priors` in summary.json.")
    assert key_facts(many)["Lambda"].endswith("100 priors 1.00 to 1.99")
    assert key_facts(many, plain_text=True)["Lambda"].endswith("p98 1.98, p99 1.99")


@pytest.mark.parametrize(
    ("texts", "said"),
    [
        (["On 1 row, 5% of 1,200.", "On 10 rows, 5% of 900."], "On 1 to 10 rows, 5% of 900 to 1,200."),
        (["It is 0.02 (SE 1e-3).", "It is -0.10 (SE 2e-4)."], "It is -0.10 to 0.02 (SE 2e-4 to 1e-3)."),
        (
            ["Lost: 2 (line 5: x).", "Lost: 3 (line 9: x)."],
            "Lost: 2 to 3. For a.tsv: (line 5: x). For b.tsv: (line 9: x).",
        ),
    ],
)
def test_figures_become_ranges(summary, texts, said):
    assert joined_texts(summary, *texts) == [f"a.tsv and b.tsv: {said}"]


@pytest.mark.parametrize(
    "text", ["No row on chromosome 1, {}.", "A{} is used.", "It is on GRCh3{}.", "Like 1:{}00.", "Use p={}."]
)
def test_a_number_that_names_something_is_no_figure(summary, text):
    texts = [text.format(7), text.format(8)]
    assert joined_texts(summary, *texts) == [f"a.tsv: {texts[0]}", f"b.tsv: {texts[1]}"]


def test_a_warning_and_a_notice_stay_apart(summary):
    first, second, _ = (prior.study for prior in summary.joined.priors)
    found = said_once(summary, [warning("It is 1.", first), notice("It is 2.", second)])
    assert [(x.kind, str(x)) for x in found] == [
        ("warning", "a.tsv: It is 1."),
        ("notice", "b.tsv: It is 2."),
    ]


def test_advice_for_one_prior_does_not_spoil_the_others(summary):
    [for_one] = joined_texts(summary, "Use --prior-column p=P.")
    [for_all] = joined_texts(summary, *["Use --prior-column p=P."] * 3)
    assert ("--priors" in for_one, "--priors" in for_all) == (True, False)
