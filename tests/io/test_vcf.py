import gzip
from math import nan

import pytest
from numpy.testing import assert_allclose


def vcf(*variants, samples="trait", alt="G"):
    lines = [
        "##fileformat=VCFv4.2",
        *(f'##FORMAT=<ID={key},Number=A,Description="a, p">' for key in ("ES", "LP", "AF")),
        f"#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\t{samples}",
        *(f"1\t{i}\t1:{i}:A\tA\t{alt}\t.\tPASS\tAF=0.2\t{v}" for i, v in enumerate(variants)),
    ]
    return "\n".join(lines) + "\n"


@pytest.mark.usefixtures("any_block_size")
def test_lp_is_found_wherever_each_line_has_it(read):
    text = vcf("ES:LP\t0.3:2", "LP:AF:ES\t1:0.4:0.5", "ES:AF\t0.1:0.2", "ES:LP\t0.3", "ES:LP\t.")
    text += vcf("LP\t0").splitlines()[-1]
    for content in (text, text.replace("\n", "\r\n"), gzip.compress(text.encode())):
        assert_allclose(read(content), [0.01, 0.1, nan, nan, nan, 1])


def test_each_sample_has_its_columns(read, saved, cells):
    text = vcf("ES:LP\t0.3:2\t0.1:0", "LP\t0\t1", samples="height\tBMI")
    labels, first, _ = cells(saved(text))
    assert labels[8:] == ["ES height", "LP height", "AF height", "ES BMI", "LP BMI", "AF BMI"]
    assert first[:3] + first[8:] == ["1", "0", "1:0:A", "0.3", "2", ".", "0.1", "0", "."]
    assert_allclose(read(text, "LP BMI"), [1, 0.1])
    with pytest.raises(ValueError, match="'LP height', 'LP BMI'"):
        read(text)


def test_vcf_without_samples_is_plain_text(read):
    assert read("##fileformat=VCFv4.2\n#CHROM\tPOS\tP\n1\t5\t0.9\n").tolist() == [0.9]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (vcf(), "no variants"),
        (vcf("LP\t1", "LP"), "Line 7 has 9 cells"),
        (vcf("LP\t1", "LP\t1:2"), "Line 7 has a sample with more fields"),
        (vcf("LP\t1", "LP\thigh"), "Line 7: 'high'"),
        (vcf("LP\t1,3", alt="G,T"), "Line 6 has an LP for each of several alleles"),
        (vcf(*["LP\t1"] * 300, "XX:LP\t1:2"), "'XX', which its header does not declare"),
    ],
    ids=lambda value: value[-20:],
)
def test_unusable_vcf_is_refused_with_the_cause(read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)
