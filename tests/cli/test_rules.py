"""riffle explain, check and bench."""

from pathlib import Path

IDS_RULES = """\
alert tcp any any -> any any (msg:"one"; content:"abcd"; sid:1;)
alert tcp any any -> any any (msg:"two"; lua:a.lua; sid:2;)
alert tcp any any -> any any (msg:"three"; lua:a.lua; sid:3;)
"""


def test_explain_counts_the_states_of_the_papers_example(cli):
    Path("r.pat").write_text("1:/.*RG.*/s\n")
    flags = ("--engine", "sfa", "--whole", "--threads", "2", "--json")
    [plan] = cli("explain", "--rules", "r.pat", *flags).objects
    [automaton] = plan["automata"]
    assert (plan["rules"], plan["skipped"]) == (1, [])
    assert (automaton["engine"], automaton["dfa_states"], automaton["sfa_states"]) == ("sfa", 3, 6)


def test_explain_accounts_for_every_rule_and_names_the_costly(cli):
    Path("r.pat").write_text("a:/needle/\nb:/key=\\d+/\nc:/[a-z][^x]{3}\\w+\\s/\nd:/(\\w)\\1zq/\n")
    [plan] = cli("explain", "--rules", "r.pat", "--json").objects
    assert [entry["rule"] for entry in plan["plan"]] == list("abcd")
    assert all(entry["method"] != "none" and entry["reason"] for entry in plan["plan"])
    assert "c" in plan["costly"] and plan["costly"][0] != "a"
    shown = cli("explain", "--rules", "r.pat").out
    assert f"rule b (r.pat:2): key=\\d+\n    {plan['plan'][1]['method']}: " in shown
    assert "Costliest rules" in shown


def test_explain_draws_an_automaton(cli):
    Path("r.pat").write_text("1:/a[bc]+d/\n")
    drawing = cli("explain", "--rules", "r.pat", "--dot")
    assert drawing.status == 0
    assert drawing.out.startswith("digraph") and "->" in drawing.out


def test_check_passes_valid_rules(cli):
    outcome = cli("check", "--rules", "words.txt")
    assert (outcome.status, outcome.err) == (0, "")
    assert outcome.out.startswith("Loaded 4 rules")


def test_check_names_every_invalid_rule(cli):
    Path("r.pat").write_text("1:/fine/\n2:/a[b/\n3:/*c/\n")
    outcome = cli("check", "r.pat")
    assert outcome.status == 2
    assert outcome.err.startswith("riffle: r.pat:2:") and outcome.err.endswith("^\n")
    assert "r.pat:3:" in outcome.out
    [report] = cli("check", "r.pat", "--json").objects
    assert (report["ok"], report["error"]["line"], report["rules"]) == (False, 2, 1)
    assert cli("check", "r.pat", "--skip-invalid").status == 0


def test_check_groups_skipped_ids_rules_by_reason(cli):
    Path("a.rules").write_text(IDS_RULES)
    outcome = cli("check", "--rules", "a.rules")
    assert outcome.status == 0
    title, reason, second, third, *_ = outcome.out.splitlines()
    assert (title, reason[:11]) == ("Skipped, by reason:", "  2 rules: ")
    assert second.endswith("rule 2") and third.endswith("rule 3")
    [plan] = cli("explain", "--rules", "a.rules", "--json").objects
    assert [notice["rule"] for notice in plan["skipped"]] == ["2", "3"]
    assert cli("check", "a.rules", "words.txt").status == 2


def test_bench_counts_matches_for_the_set_and_for_each_rule(cli):
    Path("input").write_text("ushers" * 100)
    flags = ("--item-size", "12", "--report", "first", "--threads", "2", "--seconds", "1")
    [figures] = cli("bench", "--rules", "words.txt", "--json", *flags, "input").objects
    assert (figures["rules"], figures["input_bytes"], figures["matches"]) == (4, 600, 150)
    assert [run["threads"] for run in figures["runs"]] == [1, 2]
    assert all(run["scan_mb_s"] > 0 and run["compile_ms"] > 0 for run in figures["runs"])
    expected = {"1": 50, "2": 50, "3": 0, "4": 50}
    assert figures["costly"]
    assert all(rule["matches"] == expected[rule["rule"]] for rule in figures["costly"])
