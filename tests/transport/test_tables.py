"""Users' tables of F and D: their columns and their units."""

import numpy as np
import pytest

import rta_online as rta
from tests.support.kits import short
from tests.support.runs import only_run

pytestmark = pytest.mark.fast

Z = np.arange(-3, 3.1, 1.5)
F = np.array([0.1, 1.0, 2.5, 0.75, 0.2])
KT = 0.0019872043 * 310
ROW, ERROR = np.arange(5), np.full(5, 0.05)


def read(tmp_path, heading, *columns, separator=",", **options):
    rows = [separator.join(f"{cell:.12g}" for cell in row) for row in zip(*columns, strict=True)]
    (tmp_path / "table").write_text("\n".join([heading, *rows]) + "\n")
    return rta.read_table(tmp_path / "table", **options)


def assert_is_the_table(found):
    assert found[0].tolist() == Z.tolist()
    assert found[1] == pytest.approx(F, rel=1e-9)


@pytest.mark.parametrize(
    ("heading", "columns", "separator"),
    [
        (",z,F", (ROW, Z, F), ","),
        ("\tz\tF", (ROW, Z, F), "\t"),
        (",z,F,error", (3 * ROW + 7, Z, F, ERROR), ","),
        ("Unnamed: 0,position,pmf", (ROW, Z, F), ","),
        (",Unnamed: 0,z,F", (ROW, ROW, Z, F), ","),
        (",0,1", (ROW, Z, F), ","),
        (",cv,value", (ROW, Z, F), ","),
        (",F", (Z, F), ","),
        ('"z" "F"', (ROW + 1, Z, F), " "),
        ("", (ROW, Z, F), " "),
        ('"F" "z"', (ROW + 1, F, Z), " "),
        ("F (K J/Mol),z (nm),", (F * 4.184, Z / 10, ROW), ","),
        ("z F", (Z, F, ERROR), " "),
        ("z,F_err,F", (Z, ERROR, F), ","),
        ("z,D,F", (Z, ERROR, F), ","),
        ("#Coor\tFree\t+/-\tProb\t+/-", (Z, F, ERROR, ERROR, ERROR), "\t"),
        ("# xi A(xi)", (Z, F), " "),
        ("z,F (kJ/mol)", (Z, F * 4.184), ","),
        ("z [nm];ΔG(z) [kJ mol⁻¹]", (Z / 10, F * 4.184), ";"),
        ("z_nm,pmf_kJ_per_mol", (Z / 10, F * 4.184), ","),
        ("z (A),A (kcal/mol)", (Z, F), ","),
        ("z (nm) F (kJ/mol) error (kJ/mol)", (Z / 10, F * 4.184, ERROR), " "),
        ("# z (nm)  free energy (kJ/mol)", (Z / 10, F * 4.184), " "),
        ("z / nm\tF / kJ mol-1", (Z / 10, F * 4.184), "\t"),
        ("z,F\nnm,kJ/mol", (Z / 10, F * 4.184), ","),
        (r"$z$ ($\AA$),$F$ ($k_\mathrm{B}T$)", (Z, F / KT), ","),
        ("z,F/kT", (Z, F / KT), ","),
        ("z,βF", (Z, F / KT), ","),
        ("z,F (eV)", (Z, F / 23.060547830619), ","),
        ("# PMF in kJ/mol, z in nm", (Z / 10, F * 4.184), " "),
        ('@ xaxis label "z (nm)"\n@ yaxis label "E (kJ mol\\S-1\\N)"', (Z / 10, F * 4.184), " "),
        ("# k = 1000 kJ/mol/nm^2, cutoff 1.2 nm, kT = 0.616, in a box", (Z, F), " "),
        ("# converted from kJ/mol\nz,F (kcal/mol)", (Z, F), ","),
    ],
)
def test_a_pmf_reads_the_same_in_any_layout_and_unit(tmp_path, heading, columns, separator):
    options = {"quantity": "free_energy", "temperature_k": 310, "separator": separator}
    assert_is_the_table(read(tmp_path, heading, *columns, **options))


@pytest.mark.parametrize(
    ("heading", "per_unit"),
    [
        ("D (Å²/ps)", 1),
        ("D (cm²/s)", 1e-4),
        ("D [10^-5 cm^2/s]", 10),
        ("D (×10⁻⁵ cm² s⁻¹)", 10),
        ("D(z) (1e-9 m2/s)", 10),
        ("D_nm2_per_ns", 10),
        ("D / A^2 ns^-1", 1000),
    ],
)
def test_diffusivities_are_converted(tmp_path, heading, per_unit):
    for options in ({"quantity": "diffusivity"}, {}):
        assert_is_the_table(read(tmp_path, f"z,{heading}", Z, F * per_unit, **options))


@pytest.mark.parametrize(
    ("heading", "columns", "cause", "mended"),
    [
        ("z,F (kT)", (Z, F), "needs the temperature", None),
        ("z,F (M J/mol)", (Z, F), "not understood", None),
        ("z,F (hartree)", (Z, F), "not understood", None),
        ("z,F (kJ/mol/nm)", (Z, F), "not understood", None),
        ("z,F x 100 (kJ/mol)", (Z, F), "not understood", None),
        ("z,value (cm²/s)", (Z, F), "not one of F", None),
        ("z,D", (Z, F), "no column holds F", None),
        (",F", (ROW, F), "counts the rows", None),
        ("z,F1,F2,F3", (Z, F, F, F), r"several columns could hold F \(F1, F2, F3\)", None),
        ("", (ROW, Z**3, F), "could be z or could count", "index,z,F"),
        ("# converted from kJ/mol", (Z, F), "mention kj/mol", "z,F (kcal/mol)"),
        ("# in kJ/mol, or in kcal/mol", (Z, F), "kj/mol and kcal/mol", "z,F (kcal/mol)"),
        ("#! FIELDS z file.free", (Z, F), "PLUMED", "# z (Å) F (kcal/mol)"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_cause(tmp_path, heading, columns, cause, mended):
    with pytest.raises(rta.InputError, match=cause):
        read(tmp_path, heading, *columns, quantity="free_energy")
    if mended:
        found = read(tmp_path, f"{heading}\n{mended}", *columns, quantity="free_energy")
        assert found[1] == pytest.approx(F)


def test_z_in_whole_angstroms_is_not_taken_for_row_numbers(tmp_path):
    for heading, values in (("", F), ("z,F,error", ROW / 2), (",F,error", F)):
        if heading.startswith(","):
            found = read(tmp_path, heading, 2 * ROW, values, ERROR)
            assert found[0].tolist() == (2 * ROW).tolist()
        else:
            assert read(tmp_path, heading, ROW, values, ERROR)[0].tolist() == ROW.tolist()


def test_the_permeability_is_the_same_from_each_table(tmp_path):
    short.write(tmp_path / "run")
    z = np.arange(-12, 12.1, 0.5)
    pmf, found = 2 * np.exp(-z * z / 18), []
    for heading, *columns in (
        ("z,F", z, pmf),
        (",z,F", np.arange(z.size), z, pmf),
        ("z,F (kJ/mol)", z, pmf * 4.184),
        ("z (nm),F (kT)", z / 10, pmf / KT),
    ):
        read(tmp_path, heading, *columns, temperature_k=310)
        run = only_run(tmp_path / "run", "--pmf-file", tmp_path / "table")
        found.append(run["permeability"]["P"])
    assert found == pytest.approx([found[0]] * 4, rel=1e-6)
    assert found[0] == pytest.approx(29.2, rel=0.02)


@pytest.mark.parametrize(
    ("units", "length", "energy"), [("gromacs", 0.1, 4.184), ("metal", 1, 1 / 23.060547830619)]
)
def test_a_colvars_pmf_in_other_units_needs_them_named(tmp_path, units, length, energy):
    header, columns = "# 1\n# -3.75 1.5 5 0\n", (Z * length, F * energy)
    assert_is_the_table(read(tmp_path, header, Z, F, separator=" "))
    with pytest.raises(rta.InputError, match="does not say which units") as refusal:
        read(tmp_path, header, *columns, separator=" ", run_units=units)
    advised = str(refusal.value).split('"')[1]
    assert_is_the_table(
        read(tmp_path, f"{advised}\n{header}", *columns, separator=" ", run_units=units)
    )


def test_a_gradient_file_is_not_taken_for_a_pmf(tmp_path):
    short.write(tmp_path, ns=1)
    with pytest.raises(rta.InputError, match=r"give the \.pmf file"):
        rta.read_table(tmp_path / "abf.grad")
    assert rta.read_table(tmp_path / "abf.pmf")[1].max() == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize(
    ("row", "fault"),
    [
        ("1,n/a", "line 3, column 2: 'n/a' is no finite number"),
        ("1 Å,2", "line 3, column 1: '1 Å' is no finite number"),
        ("1,", "line 3, column 2: the cell is empty"),
        ("1,2,3,4", "line 3, column 4: '4' is one cell too many"),
    ],
)
def test_a_refusal_names_the_cell(tmp_path, row, fault):
    (tmp_path / "f.csv").write_text(f"z,F\n0,1\n{row}\n2,3\n")
    with pytest.raises(rta.InputError, match=fault):
        rta.read_table(tmp_path / "f.csv")
