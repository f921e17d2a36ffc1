"""Which column is taken, and on which scale."""

import pytest

from skmultitest import MultipleTestingWarning

pytestmark = pytest.mark.filterwarnings("error")

# Each tool's header, with its column of raw p-values in braces.
HEADERS = {
    "DESeq2": "baseMean|log2FoldChange|lfcSE|stat|{pvalue}|padj",
    "DESeq": "id|baseMean|foldChange|{pval}|padj",
    "limma": "logFC|AveExpr|t|{P.Value}|adj.P.Val|B",
    "edgeR": "logFC|logCPM|F|{PValue}|FDR",
    "sleuth": "target_id|{pval}|qval|b",
    "PLINK 1": "CHR|SNP|BP|A1|F_A|F_U|A2|CHISQ|{P}|OR",
    "PLINK 1 adjusted": "CHR|SNP|{UNADJ}|GC|BONF|HOLM|SIDAK_SS|FDR_BH|FDR_BY",
    "PLINK 1 permutations": "CHR|SNP|{EMP1}|EMP2",
    "SAIGE": "CHR|POS|BETA|SE|Tstat|{p.value}|p.value.NA|Is.SPA",
    "BOLT": "SNP|CHR|F_MISS|BETA|SE|{P_BOLT_LMM_INF}",
    "METAL": "MarkerName|Effect|StdErr|{P-value}|Direction|HetISq|HetPVal",
    "GEMMA": "chr|rs|ps|af|beta|se|logl_H1|l_remle|{p_wald}",
    "GWAS Catalog": "SNPS|{P-VALUE}|PVALUE_MLOG|P-VALUE (TEXT)|OR or BETA",
    "GWAS-SSF": "chromosome|beta|standard_error|{p_value}",
    "GTEx": "gene_id|maf|{pval_nominal}|slope|pval_nominal_threshold",
    "scanpy": "names|scores|logfoldchanges|{pvals}|pvals_adj",
    "Seurat": "{p_val}|avg_log2FC|pct.1|pct.2|p_val_adj",
    "Cuffdiff": "test_id|log2(fold_change)|test_stat|{p_value}|q_value",
    "MSstats": "Protein|log2FC|{pvalue}|adj.pvalue",
    "clusterProfiler": "ID|{pvalue}|p.adjust|qvalue",
    "topGO": "GO.ID|Expected|Rank in p.value_classic|{p.value_elim}",
    "ggpubr": "group1|{p}|p.adj|p.format",
    "Partek": "{p-value(A vs. B)}|stepup(p-value(A vs. B))",
    "Chinese": "基因|{P值}|FDR",
    "GSEA": "NAME|NES|{NOM p-val}|FDR q-val|FWER p-val",
    "Enrichr": "Term|{P-value}|Adjusted P-value",
    "multtest": "index|{rawp}|adjp",
    "Proteome Discoverer": "{Abundance Ratio P-Value: (A) / (B)}|Abundance Ratio Adj. P-Value: (A)",
    "R's lm": "Estimate|Std. Error|t value|{Pr(>t)}",
    "pingouin": "T|{p-unc}|p-corr",
    "SPSS": "t|df|{Sig. (2-tailed)}",
    "camel case": "geneId|{rawPValue}|adjPValue",
    "unadjusted": "gene|{Unadjusted p-value}|BH-adjusted p-value",
    "survival": "gene|{log-rank p}|HR",
    "other names with p": "p53|P1|{p}|pos",
}


def table(names):
    return "\t".join(names) + "".join("\n" + "\t".join([p] * len(names)) for p in ("0.01", "0.9"))


@pytest.mark.parametrize("case", [str, str.upper, str.lower])
@pytest.mark.parametrize("header", HEADERS.values(), ids=HEADERS)
def test_finds_each_tools_column(read, header, case):
    names = case(header).split("|")
    (expected,) = [name.strip("{}") for name in names if name.startswith("{")]
    p = read(table([name.strip("{}") for name in names]))
    assert (p.name, p.tolist()) == (expected, [0.01, 0.9])


@pytest.mark.parametrize(
    "name",
    [
        *("padj", "FDR", "adj.P.Val", "q-value", "p_val_adj", "FDR p-value", "P_BH"),
        *("-log10(padj)", "B-H p-value", "BY p-value", "Storey p-value", "SGoF p-value"),
    ],
)
def test_adjusted_column_is_taken_only_when_asked(read, name):
    for text in (table(["logFC", name]), table([name])):
        with pytest.raises(ValueError, match="already adjusted"):
            read(text)
        with pytest.warns(MultipleTestingWarning, match="already adjusted"):
            assert read(text, name).name == name


@pytest.mark.parametrize(
    "names", [["P_BOLT_LMM_INF", "P_BOLT_LMM"], ["pvalue_skin", "p_liver"], ["p", "p"]]
)
def test_several_candidates_are_listed(read, names):
    with pytest.raises(ValueError, match=f"Several columns.*'{names[0]}', '{names[1]}.*--column"):
        read(table(names))


@pytest.mark.parametrize("names", [["score", "freq"], ["gene", "p_hat"], ["PEP", "HetPVal"]])
def test_without_a_clear_name_the_columns_are_listed(read, names):
    with pytest.raises(ValueError, match=f"--column.*'{names[0]}', '{names[1]}'"):
        read(table(names))


def test_a_name_on_other_values_is_no_candidate(read):
    assert read("P,pvalue\n31.2,0.01\n40.5,0.9\n").name == "pvalue"


def test_column_is_chosen_in_any_case_or_by_place(read):
    assert read("a,Score\n0.3,0.01\n0.4,0.9\n", "score").tolist() == [0.01, 0.9]
    assert read("0.3,0.01\n0.4,0.9\n", "V2").tolist() == [0.01, 0.9]
    assert read("p,p\n0.3,0.01\n0.4,0.9\n", "p_2").tolist() == [0.01, 0.9]
    with pytest.raises(ValueError, match=r"no column 'z'.*'a', 'p'"):
        read("a,p\n1,0.5\n", "z")


@pytest.mark.parametrize(
    "name",
    [
        *("LOG10P", "LOG10_P", "NEG_LOG10_P", "-log10(p)", "neg_log_10_p_value", "mlog10p", "LP"),
        *(
            "negLog10PValue",
            "−Log₁₀ P",
            "N: -Log Welch's T-test p-value",
            "neglog10_pval",
            "X.log10.p.",
            "NEG_LOG10_UNADJ",
        ),
    ],
)
def test_minus_log10_is_converted(read, name):
    p = read(f"gene\t{name}\na\t2\nb\t0.1\nc\tInf\nd\tNA\n")
    assert p.tolist() == pytest.approx([0.01, 10**-0.1, 0, float("nan")], nan_ok=True)


def test_negative_log10_is_converted(read):
    assert read("g,log10p\na,-2\nb,0\n").tolist() == pytest.approx([0.01, 1])


def test_logarithm_of_metal_is_to_base_10(read):
    p = read("MarkerName\tlog(P)\tDirection\tlogHetP\na\t-2\t++\t-0.5\nb\t-0.00\t+-\t-1\n")
    assert p.tolist() == pytest.approx([0.01, 1])


@pytest.mark.parametrize("name", ["-10*log10(p)", "-10lgP"])
def test_phred_scale_is_refused(read, name):
    with pytest.raises(ValueError, match="10 times a logarithm"):
        read(f"g,{name}\na,20\nb,1\n", name)


def test_logarithm_without_a_base_is_pointed_out(read):
    with pytest.warns(MultipleTestingWarning, match="names no base"):
        assert read("g,logP\na,2\nb,0.1\n")[0] == pytest.approx(0.01)


@pytest.mark.parametrize("name", ["Log P-value", "-ln(p)", "log2 p"])
def test_logarithm_to_another_base_is_refused(read, name):
    with pytest.raises(ValueError, match="base 10"):
        read(f"g,{name}\na,-2\nb,-0.1\n")


def test_logarithm_of_what_was_tested_is_not_converted(read):
    with pytest.warns(MultipleTestingWarning, match="not as their logarithms"):
        assert read("g,log2 intensity p-value\na,0.01\nb,0.9\n").tolist() == [0.01, 0.9]


def test_signed_logarithm_is_refused(read):
    with pytest.raises(ValueError, match=r"Line 3: '-3'.*sign"):
        read("g,-log10 p\na,2\nb,-3\n")


@pytest.mark.parametrize(
    ("text", "notice"),
    [
        ("g\t-Log t-test p-value\na\t2\nb\t0\n", "Perseus writes 0"),
        ("SNP TEST P\na ADD 0.1\na AGE 0.9\n", "--by TEST"),
        ("SNP TEST P\na GENO 0.1\na TREND 0.9\n", "--by TEST"),
        ("id,status,p_value\na,OK,0.1\nb,NOTEST,1\n", "Cuffdiff"),
        ("g,LOG10P\na,2\nb,0.1\nTotal,2.1\n", "sums up the other rows"),
        ("0\n0.3\n0.9\n", "header that pandas"),
        ("p\n" + "".join(f"{i / 10_000}\n" for i in range(1, 500)), "looks filtered"),
    ],
    ids=["Perseus", "PLINK", "PLINK model", "Cuffdiff", "total", "pandas", "filtered"],
)
def test_rows_that_may_mislead_are_pointed_out(read, text, notice):
    with pytest.warns(MultipleTestingWarning, match=notice):
        read(text)


def test_constant_column_is_no_candidate_unless_it_only_starts_so(read):
    rows = "pvalue,old pvalue\n" + "".join(f"{i / 400},0\n" for i in range(1, 401))
    with pytest.warns(MultipleTestingWarning, match="'old pvalue' was passed over"):
        assert read(rows).name == "pvalue"
    with pytest.raises(ValueError, match="Several columns"):
        read(f"{rows}0.5,0.5\n")


@pytest.mark.parametrize(
    ("header", "name"),
    [
        ("id,Skin,,Bone,\n,fc,p,fc,p", "Bone p"),
        (",Skin,Skin,Bone,Bone\n,fc,p,fc,p\nid,,,,", "Bone p"),
        ("id,log FC,,P value,\n,Skin,Bone,Skin,Bone", "P value Bone"),
        ("Table 1,,,,\nid,Skin,,Bone,\n,fc,t,fc,p", "Bone p"),
        ("id,fc,P value,,\n,,1,6,24", "P value 24"),
        ("Table 1,with FDR,,,\n,a,b,c,p", "p"),
    ],
)
def test_two_rows_of_a_header_name_a_column_together(read, header, name):
    p = read(f"{header}\na,1.5,0.5,0.3,0.01\nb,2.5,0.6,0.4,0.9\n", name)
    assert (p.name, p.tolist()) == (name, [0.01, 0.9])


def test_column_under_two_rows_answers_to_its_lower_name(read):
    assert read("id,Skin,Bone\n,p,p\na,0.5,0.01\nb,0.6,0.9\n", "p_2").tolist() == [0.01, 0.9]


@pytest.mark.usefixtures("any_block_size")
@pytest.mark.parametrize(
    "text",
    [
        "g t p\n--- --- ---\na 1 0.01\nb 2 0.9\n=========\nThe run ended after 12 seconds.\n",
        "g t p\na 1 0.01\nb 2 0.9\nAll went well.\n",
        "g\tp\n-----\t-----\na\t0.01\nb\t0.9\nNormal ending.\n",
        "| g | p |\n|---|---|\n| a | 0.01 |\n| b | 0.9 |\n",
        "+---+------+\n| g | p    |\n+---+------+\n| a | 0.01 |\n| b | 0.9  |\n+---+------+\n",
    ],
)
def test_rules_and_closing_sentences_are_not_rows(read, text):
    assert read(text).tolist() == [0.01, 0.9]


def test_row_with_a_pvalue_is_never_taken_for_a_sentence(read):
    with pytest.raises(ValueError, match="Line 3 has 4 cells"):
        read("g p note\na 0.01 x\nb 0.9 Homo sp.\nc 0.5 y\n")
