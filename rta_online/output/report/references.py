"""The works that a methods paragraph cites."""

from collections.abc import Iterable
from dataclasses import dataclass

from rta_online.output.report.latex import accents_to_latex


@dataclass(frozen=True)
class Article:
    authors: tuple[str, ...]
    title: str
    journal: str
    volume: int
    pages: str
    year: int
    doi: str
    arxiv: str | None = None

    def __str__(self) -> str:
        where = f"{self.journal} {self.volume}, {self.pages} ({self.year})"
        return f"{'; '.join(self.authors)} {self.title}. {where}. doi:{self.doi}"


ARTICLES = {
    "Thomas2026": Article(
        ("Thomas, R.", "Prabhakar, P. R.", "von Domaros, M."),
        "A Residence-Time Approach for Determining Position-Dependent Diffusivities from Biased "
        "Molecular Simulations",
        "J. Chem. Theory Comput.",
        22,
        "9235–9246",
        2026,
        "10.1021/acs.jctc.6c00645",
        "2604.01940",
    ),
    "Comer2015": Article(
        (
            "Comer, J.",
            "Gumbart, J. C.",
            "Hénin, J.",
            "Lelièvre, T.",
            "Pohorille, A.",
            "Chipot, C.",
        ),
        "The Adaptive Biasing Force Method: Everything You Always Wanted To Know but Were Afraid "
        "To Ask",
        "J. Phys. Chem. B",
        119,
        "1129–1151",
        2015,
        "10.1021/jp506633n",
    ),
    "Fiorin2013": Article(
        ("Fiorin, G.", "Klein, M. L.", "Hénin, J."),
        "Using collective variables to drive molecular dynamics simulations",
        "Mol. Phys.",
        111,
        "3345–3362",
        2013,
        "10.1080/00268976.2013.813594",
    ),
    "Lesage2017": Article(
        ("Lesage, A.", "Lelièvre, T.", "Stoltz, G.", "Hénin, J."),
        "Smoothed Biasing Forces Yield Unbiased Free Energies with the Extended-System Adaptive "
        "Biasing Force Method",
        "J. Phys. Chem. B",
        121,
        "3676–3685",
        2017,
        "10.1021/acs.jpcb.6b10055",
    ),
    "Flyvbjerg1989": Article(
        ("Flyvbjerg, H.", "Petersen, H. G."),
        "Error estimates on averages of correlated data",
        "J. Chem. Phys.",
        91,
        "461–466",
        1989,
        "10.1063/1.457480",
    ),
    "Jonsson2018": Article(
        ("Jonsson, M.",),
        "Standard error estimation by an automated blocking method",
        "Phys. Rev. E",
        98,
        "043304",
        2018,
        "10.1103/PhysRevE.98.043304",
    ),
    "Hummer2005": Article(
        ("Hummer, G.",),
        "Position-dependent diffusion coefficients and free energies from Bayesian analysis of "
        "equilibrium and replica molecular dynamics simulations",
        "New J. Phys.",
        7,
        "34",
        2005,
        "10.1088/1367-2630/7/1/034",
    ),
    "Woolf1994": Article(
        ("Woolf, T. B.", "Roux, B."),
        "Conformational Flexibility of o-Phosphorylcholine and o-Phosphorylethanolamine: A "
        "Molecular Dynamics Study of Solvation Effects",
        "J. Am. Chem. Soc.",
        116,
        "5916–5926",
        1994,
        "10.1021/ja00092a048",
    ),
    "Marrink1994": Article(
        ("Marrink, S. J.", "Berendsen, H. J. C."),
        "Simulation of water transport through a lipid membrane",
        "J. Phys. Chem.",
        98,
        "4155–4168",
        1994,
        "10.1021/j100066a040",
    ),
}


def bibtex(keys: Iterable[str]) -> str:
    return "\n".join(_entry(key, ARTICLES[key]) for key in keys)


def _entry(key: str, article: Article) -> str:
    fields = {
        "author": accents_to_latex(" and ".join(article.authors)),
        "title": f"{{{article.title}}}",
        "journal": article.journal,
        "volume": article.volume,
        "pages": accents_to_latex(article.pages),
        "year": article.year,
        "doi": article.doi,
    } | ({"eprint": article.arxiv, "archivePrefix": "arXiv"} if article.arxiv else {})
    lines = "".join(f"  {name} = {{{value}}},\n" for name, value in fields.items())
    return f"@article{{{key},\n{lines}}}\n"
