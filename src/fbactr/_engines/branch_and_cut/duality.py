from fbactr._lp.linear_bilevel import Reduced
def by_duality(system, budget):
    return Reduced(system)
