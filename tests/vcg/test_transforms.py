import numpy as np
import pytest

from ecglib import EcgError, Recording, vcg
from ecglib.leads import FRANK, INDEPENDENT, STANDARD, twelve_from_eight
from ecglib.stages.vcg_templates._truth_scores import PairedLeads, choose_transform
from ecglib.vcg._transforms import moments

RANDOM = np.random.default_rng(0)
EIGHT, XYZ, MATRIX = (RANDOM.normal(size=size) for size in [(400, 8), (400, 3), (3, 8)])
ECG = Recording(twelve_from_eight(EIGHT), 500, STANDARD, name="ecg")


def paired(eight, xyz):
    return Recording(np.hstack([eight, xyz]), 500, INDEPENDENT + FRANK)


def test_inverse_dower_is_the_published_matrix():
    table_6 = [
        [0.1561, -0.0099, -0.1724, -0.0738, 0.1222, 0.2310, 0.2393, 0.1936],
        [-0.2274, 0.8865, 0.0572, -0.0190, -0.1064, -0.0220, 0.0409, 0.0483],
        [0.0217, 0.1021, -0.2289, -0.3100, -0.2459, -0.0634, 0.0548, 0.1085],
    ]
    unit_leads = Recording(np.eye(8), 500, INDEPENDENT)
    np.testing.assert_allclose(vcg.to_vcg(unit_leads, "inverse_dower").signal.T, table_6, atol=6e-5)


def test_inverse_dower_undoes_forward_dower():
    twelve = vcg.from_vcg(Recording(XYZ, 500, FRANK))
    assert twelve.lead("I") + twelve.lead("III") == pytest.approx(twelve.lead("II"))
    assert vcg.to_vcg(twelve, "inverse_dower").signal == pytest.approx(XYZ)


def test_leads_are_found_by_name_and_any_two_limb_leads_serve():
    other = ECG.select([*STANDARD[:5:-1], "aVF", "III"])
    assert vcg.to_vcg(other).signal == pytest.approx(vcg.to_vcg(ECG).signal)


def test_frank_leads_are_used_unless_a_transform_is_named():
    both = paired(EIGHT, XYZ)
    for recording, method in [(both, "auto"), (both, "frank"), (both.select(FRANK), "kors")]:
        assert (vcg.to_vcg(recording, method).signal == XYZ).all()
    for recording, method in [(both, "kors"), (paired(EIGHT, XYZ * [1, np.nan, 1]), "auto")]:
        assert vcg.to_vcg(recording, method).signal == pytest.approx(vcg.to_vcg(ECG).signal)


@pytest.mark.parametrize(
    ("recording", "method", "message"),
    [
        (ECG.select(STANDARD[:8] + STANDARD[10:]), "kors", "'ecg' lacks lead V3, V4:"),
        (ECG.select(STANDARD[6:]), "auto", "lacks lead I, II:"),
        (ECG, "frank", "lacks lead X, Y, Z"),
        (ECG, "Kros", "did you mean 'kors'"),
        (ECG, np.eye(3), "3 x 8"),
        (EIGHT, "kors", "must be a Recording"),
    ],
)
def test_refusals_name_the_cause(recording, method, message):
    with pytest.raises(EcgError, match=message):
        vcg.to_vcg(recording, method)


def test_a_fit_recovers_the_matrix_despite_offsets_and_gaps():
    xyz = EIGHT @ MATRIX.T
    xyz[10:30] = np.nan
    fitted = vcg.fit_transform([paired(EIGHT, xyz + 3), paired(EIGHT - 1, xyz)])
    assert fitted == pytest.approx(MATRIX)
    assert vcg.to_vcg(ECG, fitted).signal == pytest.approx(EIGHT @ MATRIX.T)


def test_scores_equal_the_direct_sums_and_a_fit_never_sees_its_subject():
    hearts = {"a": EIGHT @ MATRIX.T, "b": EIGHT @ MATRIX.T, "c": XYZ}
    pairs = [PairedLeads(name, name, moments(paired(EIGHT, xyz))) for name, xyz in hearts.items()]
    scores = vcg.score_transforms(pairs).records.set_index(["record", "transform", "axis"])
    for transform, derived in [("kors", vcg.to_vcg(ECG).signal), ("fitted", hearts["a"])]:
        row = scores.loc["c", transform, "Y"]
        assert row["r"] == pytest.approx(np.corrcoef(derived[:, 1], XYZ[:, 1])[0, 1])
        assert row["rms_mv"] == pytest.approx(np.std(derived[:, 1] - XYZ[:, 1]))


def test_the_fitted_matrix_serves_as_the_transform_of_templates():
    scores = vcg.score_transforms([PairedLeads("a", "a", moments(paired(EIGHT, EIGHT @ MATRIX.T)))])
    settings = vcg.TemplateSettings(transform=choose_transform("fitted", scores))
    assert vcg.choose_leads(ECG, settings.transform).signal == pytest.approx(EIGHT @ MATRIX.T)
    with pytest.raises(EcgError, match="needs frank_dataset"):
        choose_transform("fitted", None)


def test_against_measured_frank_leads(ptb_records):
    scores = vcg.score_transforms(map(vcg.pair_leads, ptb_records))
    r = scores.summary.set_index("transform")["r"]
    assert list(r["kors"]) == pytest.approx([0.99, 0.985, 0.97], abs=0.01)
    assert list(r["inverse_dower"]) == pytest.approx([0.96, 0.98, 0.94], abs=0.01)
