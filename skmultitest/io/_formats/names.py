"""What a name says: of a column of results, or of a row or column of a data matrix."""

import re
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple


class Kind(Enum):
    """What sort of p-values a column's name announces. OTHER is none at all."""

    RAW = auto()
    # The name has a lone "p" among other words, as in "p_liver" or "p_hat".
    PERHAPS = auto()
    # A p-value of something other than the main test, such as heterogeneity.
    SIDE_TEST = auto()
    ADJUSTED = auto()
    OTHER = auto()


class Meaning(NamedTuple):
    kind: Kind
    # The logarithm as named: "log10", "log", "log2", "ln" or "phred"; empty if there is none.
    log: str = ""
    # Whether that logarithm is plainly of the p-value, and not of what was tested.
    log_of_p: bool = False
    # The remaining words, which tell one comparison from another.
    subject: tuple[str, ...] = ()
    # "mantissa" or "exponent", if the column holds only that part of each p-value.
    part: str = ""


# Longer text is no name, and would make the patterns slow.
_LONGEST_NAME = 300
# Most patterns below apply to the result of `words_of`. This is "p-value" in several languages.
_P_VALUE = r"p ?val(?:ue|or|eur)?s?|p ?wert|p ?waarde|val(?:or|eur|ore)(?: de)? p|p ?[值値]"
_LOG = r"log ?10|log ?2|log|lg|ln"
_MINUS = r"neg(?:ative)?|minus|m|n"
# Names that run their words together, as "rawp", "neglog10pval" and "hetpval" do.
_RUN_TOGETHER = re.compile(
    rf"\b({_MINUS})?({_LOG}|raw|nom|nominal|unadj|het|hwe)?({_P_VALUE}|p)({_LOG})?([0-9]*)\b"
)
# What PLINK, SAS, R, Stata and SPSS call p-values, as in "Pr(>|t|)" and "Sig. (2-tailed)".
_WHOLE_NAMES = re.compile(
    r"pv|emp1|prob ?(?:t|f|z|chisq)|pr(?: t| f| z| chi| chisq| chi sq)|p (?:t|z)"
    r"|(?:asymp |exact )?sig(?: [12] (?:tailed|sided))|pr f|asymp sig"
)
_NOT_ADJUSTED = re.compile(
    r"\b(?:un|non ?|not |no |without |before )(?:adj|corr|fdr)[a-z]*"
    r"|\bunc\b|\braw\b|\bnom(?:inal)?\b"
)
_ADJUSTED = re.compile(
    r"\b(?:p|pval|pvalue)?(?:adj(?:ust[a-z]*)?|corr(?:ected)?|l?fdr|fwer?|bh|bonf[a-z]*|holm|sidak)"
    r"(?:p|pvals?|pvalues?)?[0-9]*\b|\bq ?val(?:ue)?s?\b|^q$|\b(?:p|pval|pvalue) by$|\bs ?value\b"
    r"|benjamini|hochberg|hommel|yekutieli|tukey|dunnett|false discovery|\bajust|korrig|corrig"
    r"|\bb h\b|\bh b\b|^by p|\bstep ?(?:up|down)|storey|sgof|scheff|westfall|^emp2$"
)
_SIDE_TEST = re.compile(
    r"\b(?:het|heterogeneity|hwe|hw|text|cutoff|threshold)\b|^(?:na|nospa|format)$|^rank in "
)
# In "Het vs WT", "het" is a genotype.
_COMPARISON = re.compile(r"\b(?:vs?|versus|wt|ko|hom|ctrl|control)\b")
# "-10 log10 p".
_PHRED = re.compile(r"\W*10\s*[*×·x]?\s*(?:log|lg)", re.IGNORECASE)
# Beside one of these, a lone "p" is surely a p-value.
_TEST_WORDS = re.compile(
    r"wald|lrt|score|bolt|lmm|inf|linreg|fisher|exact|test|ttest|t|f|x|z|anova|chisq|chi|sq|spa"
    r"|wilcox(?:on)?|perm|emp|empirical|meta|gc|de|two|one|sided|tailed|log|rank|logrank"
)
# A logarithm, with any minus before it, but not that of "log rank" or "log FC".
_NAMED_LOG = re.compile(
    rf"\b(?:({_MINUS}) ?)?({_LOG})\b(?! (?:rank|fc|fold|ratio|odds|linear|normal|lik))"
)
_PART = re.compile(r"(mant(?:issa)?|significand|exp(?:onent)?)\W*$|^(mantissa|exponent)", re.I)
_STATISTICS = {
    "z": re.compile(r"(?:\w+ )?(?:z ?(?:scores?|stat(?:istic)?s?|val(?:ue)?s?)|\bz)(?: \w+)?"),
    "t": re.compile(
        r"(?:\w+ )?(?:t ?(?:scores?|stat(?:istic)?s?|val(?:ue)?s?|ratio)|\bt)(?: \w+)?"
    ),
    "any": re.compile(r"(?:test |wald )?stat(?:istic)?s?"),
}
# No scale turns these into p-values.
_OTHER_MEASURES = {
    "a chi-square or F statistic": re.compile(
        r"(?:\w+ )?(?:chi ?(?:2|sq(?:uared?)?)|χ ?[2²]|x2|lrt?|f)(?: ?(?:stat(?:istic)?|value))?"
    ),
    "the size of an effect": re.compile(
        r"(?:avg )?(?:log ?(?:2|10)? ?)?(?:l?fc|fold ?change)|or|hr|(?:odds|hazard) ratio|beta"
        r"|estimate|effect(?: size)?|coef(?:ficient)?"
    ),
}
_ADJUSTED_FOR = re.compile(r"\b(?:adj(?:usted)?|corrected) for (?!multi|all|the n|n of|number)")


def words_of(name: str) -> str:
    """Return a name in lower case, with one space for any punctuation."""
    return " ".join(re.findall(r"[^\W_]+", name.lower()))


def statistic_named(name: str) -> str | None:
    """Return "z", "t" or "any" if this is the name of a test statistic."""
    if interpret(name).kind is not Kind.OTHER or len(name) > _LONGEST_NAME:
        return None
    words = words_of(name)
    return next((kind for kind, form in _STATISTICS.items() if form.fullmatch(words)), None)


def other_measure_named(name: str) -> str | None:
    """Return what the column holds, if its name is that of a number which gives no p-value."""
    words = words_of(name[:_LONGEST_NAME])
    return next((what for what, form in _OTHER_MEASURES.items() if form.fullmatch(words)), None)


def may_be_adjusted_for_covariates(name: str) -> bool:
    """Tell a name such as "P adjusted for age"."""
    rest, n_found = _ADJUSTED_FOR.subn("", words_of(name))
    return bool(n_found) and interpret(rest).kind in (Kind.RAW, Kind.PERHAPS)


def names_a_pvalue(name: str) -> bool:
    """Tell a name such as "Adjusted model P" from "FDR" or "q value"."""
    return bool(re.search(rf"\b(?:{_P_VALUE}|p)\b", words_of(name[:_LONGEST_NAME])))


# The cache must hold the widest table's names, as each is asked about several times in turn.
@lru_cache(maxsize=2**17)
def interpret(name: str) -> Meaning:
    """Classify a column by its name, in any letter case."""
    if len(name) > _LONGEST_NAME:
        return Meaning(Kind.OTHER)
    if found := _PART.search(name):
        rest = name[: found.start()] + name[found.end() :]
        whole = _by_words(rest)
        # "exp" may as well be an experiment, so only a mantissa beside it makes it an exponent.
        if found[0].lower().startswith("exp"):
            meaning = _by_words(name) if words_of(rest) else Meaning(Kind.OTHER)
            return meaning._replace(part="exponent")
        if whole.kind is not Kind.OTHER or not words_of(rest):
            kind = whole.kind if whole.kind in (Kind.ADJUSTED, Kind.SIDE_TEST) else Kind.RAW
            return whole._replace(kind=kind, part="mantissa")
    return _by_words(name)


def without_part(name: str) -> str:
    """Return what the names of a mantissa and of its exponent have in common."""
    return words_of(_PART.sub("", name))


def _by_words(name: str) -> Meaning:
    """Classify a name as it is typed, and also with its camel case parted into words."""
    # How the samples of a GWAS-VCF file are named. In other spellings it may be a lipoprotein.
    if re.fullmatch(r"LP [^(].*", name):
        return Meaning(Kind.RAW, "log10", True, tuple(words_of(name).split()[1:]))
    meaning = _interpret(name)
    if meaning.kind is Kind.ADJUSTED:
        return meaning
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", name)
    in_camel_case = meaning if parted == name else _interpret(parted)
    if meaning.kind is Kind.OTHER or in_camel_case.kind is Kind.ADJUSTED:
        meaning = in_camel_case
    if meaning.kind is Kind.OTHER and "pval" in name.lower():
        return Meaning(Kind.PERHAPS)
    if meaning.kind is not Kind.OTHER and _PHRED.match(name):
        return meaning._replace(log="phred")
    return meaning


def _interpret(name: str) -> Meaning:
    """Classify one spelling of a name: take out any logarithm, and see what the rest says."""
    name = re.sub(r"[-−–]\s*(?=log|lg|ln)", " minus ", name.lower().replace("₁₀", "10"))
    words = words_of(name)
    if words == "lp":
        return Meaning(Kind.RAW, "log10", True)
    words = _RUN_TOGETHER.sub(_spaced, words)
    words = _NOT_ADJUSTED.sub("", words)

    log = ""
    is_negated = False
    log_of_p = False
    if found := _NAMED_LOG.search(words):
        before = words[: found.start()]
        after = words[found.end() :]
        log = found[2].replace(" ", "").replace("lg", "log10")
        is_negated = bool(found[1])
        next_to_p = re.match(rf" +(?:{_P_VALUE}|p|q|adj\w*|fdr|padj)\b", after) or not after
        log_of_p = is_negated or bool(next_to_p)
        words = f"{before} {after}"
    words = " ".join(words.split())
    if _ADJUSTED.search(words):
        return Meaning(Kind.ADJUSTED, log, log_of_p)
    if _WHOLE_NAMES.fullmatch(words) or name == "sig." or (not words and name.endswith("unadj")):
        return Meaning(Kind.RAW, log, log_of_p)

    # Take out "p value", or else a lone "p". What is left says what was tested.
    rest, n_full = re.subn(rf"\b(?:{_P_VALUE})\b", "", words)
    if not n_full:
        rest, n_lone = re.subn(r"\bp\b", "", words)
        if not n_lone:
            return Meaning(Kind.OTHER, log, log_of_p=is_negated)
    subject = tuple(rest.split())
    about = " ".join(subject)
    het_is_genotype = "het" in subject and _COMPARISON.search(about)
    if _SIDE_TEST.search(about) and not het_is_genotype:
        return Meaning(Kind.SIDE_TEST, log, log_of_p, subject)
    is_certain = n_full or all(_TEST_WORDS.fullmatch(word) for word in subject)
    return Meaning(Kind.RAW if is_certain else Kind.PERHAPS, log, log_of_p, subject)


def _spaced(match: re.Match[str]) -> str:
    """Return a match of `_RUN_TOGETHER` with spaces between its words."""
    minus, prefix, p, _, number = match.groups()
    # "np" is not minus p, and "p53" is not a p-value.
    if (minus and not prefix) or (number and p == "p"):
        return match[0]
    return " ".join(filter(None, match.groups()))


# The rows and columns of a data matrix

_STATISTIC = (
    r"(?:base ?|row ?)?(?:(?:mean|median|average|avg|ave)(?: .*)?|sum|total|sd|stdev|var|variance)"
    r"|cv|min|max|ave ?expr|log ?cpm|(?:log ?2? ?)?(?:fc|fold ?change)|lfc(?: ?se)?|stat|dispersion"
)
_ANNOTATION = re.compile(
    rf"{_STATISTIC}|(?:.* )?(?:ids?|index|length|position|mass|score)|len|pos|start|end|stop"
    r"|(?:ncbi ?)?(?:entrez ?)?(?:gene|probe|probe ?set|feature|protein|tax|row)? ?(?:id)?"
    r"|id ref|no|unnamed 0|(?:gene|exon|tx|eff|chrom) ?(?:length|start|end)(?: bp)?|width|strand"
    r"|chr|chrom|chromosome(?: name)?|seqnames?|bp|c ?m|gc(?: content)?|maf|qual|[eg]weight|gorder"
    r"|(?:row |average )?(?:m ?z|rt|retention time)(?: ?(?:min|max|med))?|npeaks|charge|mw(?: .*)?"
    r"|mol weight.*|(?:.* )?(?:peptides|psms|coverage)(?: .*)?|number of .*|.*detection.*"
)
_LABEL = re.compile(
    r"(?:sample|subject|patient|donor|individual|cell)? ?(?:id|name|type|no)?|unnamed 0|index"
    r"|class|label|group|condition|treatment|status|diagnosis|outcome|response|target|y|strain"
    r"|batch|plate|lane|run|site|rep|replicate|time|time ?point|day|dose|sex|gender|age|bmi"
    r"|tissue|cluster|fid|iid|pat|mat|pheno|phenotype|lib size|norm factors"
)
_OF_FEATURES = re.compile(
    r"(?:ensembl |entrez ?)?(?:gene|probe|probe ?set|protein|transcript|feature|snp|rs|marker"
    r"|metabolite|compound|peptide|otu|asv|cpg|peak)s? ?(?:ids?|names?|symbol)?|symbol|entrez"
    r"|id ref|chr|chrom|chromosome"
)
_OF_SAMPLES = re.compile(
    r"(?:sample|subject|patient|donor|individual)s? ?(?:id|name)?|iid|class|group|condition|strain"
    r"|batch|treatment|diagnosis"
)
_HEADING = re.compile(
    r"(?:.* )?(?:id|name)s?|(?:gene|probe|protein|transcript|feature|snp|marker|metabolite|compound"
    r"|otu|taxon|sample|variable|term|trait|metric|pathway|cluster|item)s?(?:id)?|symbol|id ref"
)
# What HTSeq and STAR count beside the genes, and a spreadsheet's sums.
_TALLY = re.compile(
    r"__.*|no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique"
    r"|N_(?:unmapped|multimapping|noFeature|ambiguous)|(?i:(?:grand )?totals?|sum)"
)
# Proteomics tools give several columns to each sample. The first kind that a file has is taken.
QUANTITIES = ("LFQ intensity ", "Reporter intensity corrected ", "Intensity ")


def is_annotation(name: str) -> bool:
    """Tell a column that describes the features from one that holds a sample."""
    return _matches(_ANNOTATION, name)


def is_label(name: str) -> bool:
    """Tell a row or column that describes the samples from one that holds a feature."""
    return _matches(_LABEL, name)


def is_tally(name: str) -> bool:
    """Tell a row or column that sums up others, or counts unassigned reads, from a feature."""
    return bool(_TALLY.fullmatch(name))


def names_features(name: str) -> bool:
    """Return whether a heading, such as "gene id", says that the rows below are features."""
    return _matches(_OF_FEATURES, name)


def names_samples(name: str) -> bool:
    """Return whether a heading, such as "patient", says that the rows below are samples."""
    return _matches(_OF_SAMPLES, name)


def heads_names(name: str) -> bool:
    """Tell a word that stands over the names of the rows from one of those names."""
    return _matches(_HEADING, name)


def _matches(pattern: re.Pattern[str], name: str) -> bool:
    words = words_of(name)
    return bool(words and pattern.fullmatch(words))
