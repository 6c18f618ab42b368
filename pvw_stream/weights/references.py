"""The works that several schemes cite, by the form in which a sentence cites them."""

PRINCESSP = {
    "Dobriban 2018": (
        "Dobriban E (2018). Weighted mining of massive collections of p-values by convex "
        "optimization. Inf Inference 7:251–275."
    ),
}
SPJOTVOLL = {
    "Spjøtvoll 1972": (
        "Spjøtvoll E (1972). On the optimality of some multiple comparison procedures. Ann Math Stat "
        "43:398–411."
    ),
    "Roeder and Wasserman 2009": (
        "Roeder K, Wasserman L (2009). Genome-wide significance levels and weighted hypothesis "
        "testing. Stat Sci 24:398–413."
    ),
}
