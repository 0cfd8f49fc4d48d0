"""Columns that the study does not name: those that change what the rows mean, and those that do not."""

import re
import tomllib

import pytest

from jinvade import InputError
from jinvade.nests.study.inputs import read_inputs
from tests.tables import X, finds, grid, nests, said

FOUND = [True, False, True, False, False, True]


def alternating(yes, no):
    return [yes if found else no for found in FOUND]


def offered(refusal):
    """The keys that settle a refusal, and those that ignore the column."""
    keys = re.search(r"Add (.*) to the table's entry in the study, or (.*) if ", str(refusal.value)).groups()
    return [tomllib.loads(f"entry = {{ {each} }}")["entry"] for each in keys]


@pytest.mark.parametrize(
    ("header", "yes", "no"),
    [
        ("RESULT", "DETECTED", "NOT DETECTED"),
        ("Lab Status", "Positive ID", "Negative ID"),
        ("Survey result", "Nest found", "No nest found"),
        ("result", "detected (PCR)", "undetected"),
        ("status", "P", "A"),
        ("result", "+", "-"),
        ("Befund", "nachgewiesen", "nicht nachgewiesen"),
        ("Résultat", "présence", "absence"),
        ("resultado", "positivo", "negativo"),
        ("uitslag", "aanwezig", "niet aangetroffen"),
        ("wynik", "wykryto", "nie wykryto"),
        ("結果", "検出", "不検出"),
        ("Nest found?", "Y", "N"),
        ("gefunden", "ja", "nein"),
        ("trouvé", "oui", "non"),
        ("pres_abs", 1, 0),
        ("nests", 1, 0),
        ("Anzahl Nester", 2, 0),
        ("nb_nids", 3, 0),
        ("organismQuantity", "10-50", 0),
        ("abundance", 0.25, 0),
    ],
)
def test_a_plain_status_is_used(header, yes, no):
    table = finds(**{header: alternating(yes, no)}, observer="Anna Smit|Jan Berg|Jan Berg|Li Wei|Li Wei|Li Wei")
    assert nests(table).tidy.x.tolist() == [x for x, found in zip(X, FOUND, strict=True) if found]
    assert (read := grid(table)).tidy.present.tolist() == FOUND and f'present = "{header}"' in read.describe()


@pytest.mark.parametrize(
    ("header", "yes", "no"),
    [
        ("EAB", 1, 0),
        ("lyde_present", True, False),
        ("established", True, False),
        ("Vespa velutina", "yes", "no"),
        ("absent", "no", "yes"),
        ("outcome", "yes", "no"),
        ("ALB presence/absence", 1, 0),
        ("column 7", "present", "absent"),
        ("remarks", "present", "absent"),
        ("colonies spotted", 1, 0),
        ("beetles", 12, 0),
        ("n_adults", 4, 0),
        ("result", "detected", "ruled out"),
        ("észlelés", "észlelve", "nem észlelve"),
        ("havainto", 1, 0),
    ],
)
def test_an_unclear_status_is_refused_with_keys_that_work(header, yes, no):
    table = finds(**{header: alternating(yes, no)})
    with pytest.raises(InputError, match=re.escape(header)) as refusal:
        grid(table)
    settle, ignore = offered(refusal)
    assert grid(table, **settle).tidy.present.tolist() == FOUND and grid(table, **ignore).tidy.present.all()


ORDINARY = {
    "notes": "wasp nest nearby|owner absent||not found at first|large hornet nest|",
    "Observer": "Anna Smit|Julius Caesar|Rosa alba|Li Wei|Li Wei|Li Wei",
    "Found by": "Anna|Jan|Jan|Li|Li|Li",
    "destroyed": alternating("yes", "no"),
    "Treatment result": alternating("positive", "negative"),
    "outcome": alternating("destroyed", "not destroyed"),
    "status": "active|treated|abandoned|found|destroyed|destroyed",
    "Vernichtet": alternating("ja", "nein"),
    "queen present": alternating("present", "absent"),
    "verified": alternating(True, False),
    "trap set": alternating("yes", "no"),
    "photos": [0, 2, 1, 0, 0, 3],
    "height_m": [0, 12, 4, 0, 20, 7],
    "Nest ID": "N001|N002|N003|N004|N005|N006",
    "nest number": range(6),
    "nest": [3, 0, 1, 2, 5, 4],
    "host": alternating("Fraxinus excelsior", "Quercus robur"),
    "predator": alternating("Perca fluviatilis", "Esox lucius"),
    "Tree species": alternating("Ash", "Oak"),
    "Baumart": alternating("Tilia cordata", "Fagus sylvatica"),
    "Art": alternating("Primärnest", "Sekundärnest"),
    "tipo": alternating("Nido primario", "Nido secundario"),
    "entorno": alternating("Zona urbana", "Casa privada"),
    "modo": alternating("Vigilancia activa", "Denuncia anonima"),
    "habitat": alternating("Mixed woodland", "Bee yard"),
    "zone": [1, 2, 3, 1, 2, 3],
    "Zona": "A|B|1A|2C|C|C",
    "district": [30, 31, 32, 31, 30, 32],
    "town": alternating("Amersfoort", "Lisbon"),
    "Datum": ["15.11.2021"] * 6,
    "verbatimSRS": alternating("ED50", "NAD27"),
    "company": alternating("Total", "Sum"),
    "taxonID": alternating(1311477, 6247411),
    "vernacularName": ["Frelon asiatique"] * 6,
    "scientificName": "Vespa velutina|V. velutina|vespa velutina|Vespa velutina Lep., 1836|Vespa velutina nigrithorax|",
}


@pytest.mark.parametrize("header", [*ORDINARY, "all"])
def test_an_ordinary_column_stops_nobody(header):
    table = finds(**({header: ORDINARY[header]} if header in ORDINARY else ORDINARY))
    assert nests(table).tidy.x.tolist() == X
    assert (read := grid(table)).tidy.x.tolist() == X and read.tidy.present.all()


def test_counts_of_what_a_nest_held_or_of_each_sex_are_no_absences():
    assert len(nests(finds(workers=[0, 200, 0, 40, 9, 0], hornets=[0, 3, 1, 0, 0, 9])).x) == 6
    assert grid(finds(males=alternating(2, 0), females=alternating(0, 5))).tidy.present.all()


def test_a_column_that_only_might_matter_is_warned_of():
    read = nests(finds(**{"phase two": alternating(1, 0)}))
    assert len(read.x) == 6 and '"phase two" is not read' in said(read)


def test_blank_statuses():
    assert len(nests(finds(occurrenceStatus="present||absent|||present")).x) == 5
    assert len(nests(finds(individualCount="2||0|||")).x) == 5
    assert nests(finds(present="yes||no|yes|yes|yes")).readings["nests"].left_out.keys() == {
        "that say neither present nor absent",
        "marked as absent",
    }
    with pytest.raises(InputError, match="is empty in") as refusal:
        grid(table := finds(seen=alternating("x", "")))
    assert grid(table, **offered(refusal)[0]).tidy.present.tolist() == FOUND


def test_many_doubtful_reports_are_asked_about():
    table = finds(**{"Lab Status": "Positive ID|Unverified|Negative ID|Unverified|Unverified|Positive ID"})
    with pytest.raises(InputError, match="3 of 6 rows in doubt") as refusal:
        nests(table)
    assert [len(nests(table, **keys).x) for keys in offered(refusal)] == [2, 5]


def test_a_status_that_is_only_a_default_does_not_hide_zero_counts():
    table = finds(occurrenceStatus=["PRESENT"] * 6, individualCount=alternating(3, 0))
    with pytest.raises(InputError, match="contradicts") as refusal:
        grid(table)
    assert [grid(table, **keys).tidy.present.sum() for keys in offered(refusal)] == [3, 6]


def test_a_row_of_several_nests_is_warned_of():
    assert '"nb nids" is above 1 (position 2)' in said(nests(finds(**{"nb nids": [1, 1, 3, 1, 1, 1]})))


def test_reports_that_were_rejected_are_asked_about():
    table = finds(validation=alternating("approved", "rejected"))
    with pytest.raises(InputError, match="marks some reports as wrong") as refusal:
        nests(table)
    assert len(nests(table, **offered(refusal)[0]).x) == 3


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("Soort", "Aziatische hoornaar", "Europese hoornaar"),
        ("Soort", "Grote waternavel", "Watercrassula"),
        ("Species", "Hornet (Asian)", "Hornet (European)"),
        ("gatunek", "barszcz Sosnowskiego", "niecierpek gruczołowaty"),
        ("Species code", "VESVEL", "VESCRA"),
        ("species", "velutina", "crabro"),
        ("Species removed", "Asian hornet", "Common wasp"),
        ("Nest type", "Asian hornet", "Wasp"),
        ("CatchTypeName", "Muskusrat", "Beverrat"),
        ("name", "Pacifastacus leniusculus", "Faxonius limosus"),
        ("V4", "Acacia dealbata", "Acacia saligna"),
        ("faj neve", "Asclepias syriaca L.", "Acer negundo L."),
        ("taxon", "Fallopia x bohemica", "Fallopia x conollyana"),
        ("Common name", "Giant African snail", "Giant African millipede"),
    ],
)
def test_several_species_are_refused_with_keys_that_work(header, first, second):
    table = finds(**{header: alternating(first, second)})
    with pytest.raises(InputError, match=f"{re.escape(first)}.*{re.escape(second)}") as refusal:
        nests(table)
    assert [len(nests(table, **keys).x) for keys in offered(refusal)] == [3, 6]


def test_synonyms_go_by_the_accepted_name_under_any_header():
    table = finds(nom_cite=alternating("Ludwigia grandiflora", "Ludwigia uruguayensis"))
    assert len(grid(table.assign(nom_valide="Ludwigia grandiflora", cd_ref=106742)).tidy) == 6


def test_a_record_of_a_genus_is_not_taken_for_the_species():
    table = finds(species=alternating("Vespa velutina", ""), scientificName=alternating("Vespa velutina", "Vespidae"))
    with pytest.raises(InputError, match="Vespidae"):
        nests(table)


def test_a_misspelt_ignore_is_an_error():
    with pytest.raises(InputError, match='Did you mean "result"'):
        nests(finds(result=alternating("found", "absent")), ignore="reslut")


def test_effort_that_was_not_carried_out_is_asked_about():
    effort = finds(action=["search"] * 6, state=alternating("done", "cancelled"))
    study = {"time": {"start": 2017, "end": 2022}, "region": {"cell": 1000}, "priors": {"arrivals": 1}}
    study |= {"species": {"maturation": 8, "undetectable": 2}}
    with pytest.raises(InputError, match="not made") as refusal:
        read_inputs(study | {"data": {"nests": finds(), "effort": effort}})
    entry = {"file": effort} | offered(refusal)[0]
    assert len(read_inputs(study | {"data": {"nests": finds(), "effort": entry}}).searched) == 3
