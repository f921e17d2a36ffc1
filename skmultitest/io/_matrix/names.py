"""What the name of a row or a column of a data matrix says about it."""

import re

from skmultitest.io._columns.names import words_of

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
    return bool(_TALLY.fullmatch(name))


def names_features(name: str) -> bool:
    return _matches(_OF_FEATURES, name)


def names_samples(name: str) -> bool:
    return _matches(_OF_SAMPLES, name)


def _matches(pattern: re.Pattern[str], name: str) -> bool:
    words = words_of(name)
    return bool(words and pattern.fullmatch(words))
