"""The ILDG's metadata of an ensemble and of its configurations, in QCDml 2.0. Serial."""

import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any
from xml.etree import ElementTree

from lattice_mpi import __version__
from lattice_mpi.errors import InputError
from lattice_mpi.interop.unwritten import COMMON_KEYS, unwritten_key
from lattice_mpi.schema.keys import plain
from lattice_mpi.settings.model import Settings
from lattice_mpi.settings.tables import ensemble_label
from lattice_mpi.theory.species import Species

UNKNOWN = "unknown"
GLOSSARY = "action.toml"  # beside the metadata: the action as a run file

_NAMESPACE = "http://www.lqcd.org/ildg/QCDml/{}2.0"
_SIX_LINKS = {
    "symanzik": "treelevelSymanzikGluonAction",
    "iwasaki": "iwasakiRGGluonAction",
    "dbw2": "DBW2GluonAction",
}
# By the form of any clover term, and whether there is a twisted mass.
_FUNDAMENTAL = {
    (None, False): "wilsonQuarkAction",
    (None, True): "wilsonTmQuarkAction",
    ("standard", False): "cloverQuarkAction",
    ("standard", True): "wilsonCloverTmQuarkAction",
    ("exponential", False): "npExpCloverQuarkAction",
}
_HIGHER = {
    "adjoint": ("wilsonAdjointQuarkAction", "adjoint"),
    "symmetric": ("wilsonTwoIndexSymmetricQuarkAction", "2-index-symmetric"),
    "antisymmetric": ("wilsonTwoIndexAntisymmetricQuarkAction", "2-index-antisymmetric"),
}

# The schema's action is the one after reweighting, and what is sampled belongs to the algorithm.
_KNOWN_KEYS = (
    *COMMON_KEYS,
    *("rational.degree", "reweighting", "reweighting.mu", "reweighting.kind"),
    "reweighting.even_odd",
)

# An element's content: a value, or its children by tag, or a list of such tables in a row.
Content = Any


class NotInSchema(Exception):
    """The message names what we cannot state in QCDml."""


@dataclass(frozen=True)
class Owner:
    """What only the user knows."""

    collaboration: str = UNKNOWN
    project: str = UNKNOWN
    author: str = UNKNOWN
    institution: str = UNKNOWN
    machine: str = UNKNOWN
    license: str | None = None

    def __post_init__(self) -> None:
        for word, text in vars(self).items():
            is_name = word in ("collaboration", "project")
            if is_name and not re.fullmatch(r"[A-Za-z0-9][\w.+-]{0,63}", text, re.ASCII):
                raise InputError(
                    f"--{word}: is part of the logical file names, so it may have up to 64 "
                    "letters, digits and the signs . _ + -, and must begin with a letter or a digit"
                )
            if text is not None and not (text.isprintable() and 0 < len(text.strip()) <= 1000):
                raise InputError(f"--{word}: must be one line of up to 1000 characters")

    def path(self, settings: Settings) -> str:
        """What follows the scheme, in the ensemble's URI and in its logical file names."""
        return f"{self.collaboration}/{self.project}/{ensemble_label(settings)}"

    def event(self, action: str, seconds: float) -> Content:
        who = {"name": self.author, "institution": self.institution}
        event = {"revisionAction": action, "participant": who, "date": _date(seconds)}
        return {"archiveEvent": event}


@dataclass(frozen=True)
class Field:
    """One ILDG file: `crc` is POSIX's `cksum` of its links, `seconds` when they were saved."""

    lfn: str
    series: str
    trajectory: int
    plaquette: float
    crc: int
    seconds: float
    determinant_sign: int | None
    log_factor: float = math.nan  # of the reweighting factor


def ensemble_xml(settings: Settings, owner: Owner, seconds: float) -> str:
    """Raises `NotInSchema`."""
    action, fermions = settings.action, settings.fermions
    if action.terms:
        raise NotInSchema("a term of your own")
    if key := unwritten_key(action, _KNOWN_KEYS):
        raise NotInSchema(key)
    if action.boundary.is_open:
        raise NotInSchema("open boundaries")
    physics: Content = {"gluon": _gluon(settings)}
    if fermions:
        physics["quark"] = [_quark(species, action.time_boundary.value) for species in fermions]
    errors = [species.rational.largest_error for species in fermions if species.unpaired_flavours]
    algorithm = {
        "annotation": f"Rational functions err by up to {max(errors):g}." if errors else None,
        "name": "RHMC" if errors else "HMC",
        "glossary": GLOSSARY,
        "reference": "Comput. Phys. Commun. 234 (2019) 179",
        "exact": not errors,
        "reweightingNeeded": settings.has_weights,
        "parameters": _parameters(_sampling(settings)),
    }
    license = {"customLicenseText": owner.license or "No licence has been granted."}
    if re.fullmatch(r"https?://[\w./#-]+", owner.license or ""):
        license = {"licenseURI": owner.license or ""}
    content = {
        "markovChainURI": f"mc://{owner.path(settings)}",
        "management": {
            "collaboration": owner.collaboration,
            "projectName": owner.project,
            "ensembleLabel": ensemble_label(settings),
            "archiveHistory": owner.event("add", seconds),
        },
        "license": license,
        "physics": {
            "size": dict(zip("txyz", settings.lattice.extents, strict=True)),
            "action": physics,
        },
        "algorithm": algorithm,
    }
    return _document("markovChain", "ensemble", content)


def configuration_xml(settings: Settings, owner: Owner, field: Field) -> str:
    weights: dict[str, Any] = {}
    if settings.signed_species:
        weights["determinantSign"] = field.determinant_sign or UNKNOWN
    if settings.has_factors:
        is_known = math.isfinite(field.log_factor)
        weights["logReweightingFactor"] = field.log_factor if is_known else UNKNOWN
    record = {
        "field": f"{settings.lattice.group.lower()}gauge",
        "crcCheckSum": field.crc,
        "avePlaquette": field.plaquette,
    }
    code = {"annotation": "The version is the one that wrote this file.", "name": "lattice-mpi"}
    content = {
        "dataLFN": field.lfn,
        "management": {"archiveHistory": owner.event("generate", field.seconds)},
        "implementation": {
            "machine": {
                "name": owner.machine,
                "institution": owner.institution,
                "machineType": UNKNOWN,
            },
            "code": code | {"version": __version__, "date": _date(field.seconds)},
        },
        "algorithm": {"parameters": _parameters(_sampling(settings) | weights)},
        "precision": "double",
        "markovSequence": {
            "markovChainURI": f"mc://{owner.path(settings)}",
            "series": field.series,
            "markovStep": {"update": field.trajectory, "record": record},
        },
    }
    return _document("gaugeConfiguration", "config", content)


def _sampling(settings: Settings) -> dict[str, Any]:
    """The keys that the reweighting factor depends on, under their names in a run file."""
    tables = [(place, "reweighting") for place in settings.regulated_species]
    tables += [(place, "rational") for place in settings.corrected_species]
    found: dict[str, Any] = {}
    for place, word in tables:
        table = plain(getattr(settings.fermions[place], word))
        table.pop("split", None)
        if "range" in table:
            table["range_low"], table["range_high"] = table.pop("range")
        if "degree" in table:
            del table["error"]
        found |= {f"fermions.{place + 1}.{word}.{name}": x for name, x in table.items()}
    return found


def _parameters(values: dict[str, Any]) -> Content:
    return [{"parameter": {"name": name, "value": x}} for name, x in values.items()] or None


def _gluon(settings: Settings) -> Content:
    action, group = settings.action, settings.lattice.gauge_group
    field = {"gaugeGroup": f"{group.family}({group.colours})", "representation": "fundamental"}
    content = {
        "glossary": GLOSSARY,
        "gluonField": field | _boundaries("periodic"),
        "beta": action.beta,
    }
    if not action.c1:
        return {"plaquetteGluonAction": content}
    weights = {
        "normalisation": "cs_sum_to_one",
        "c0": 1 - 8 * action.c1,
        "c1": action.c1,
        "c2": 0,
        "c3": 0,
    }
    return {_SIX_LINKS.get(action.gauge, "LuescherWeiszGluonAction"): content | weights}


def _quark(species: Species, time_boundary: str) -> Content:
    form = species.clover if species.csw else None, bool(species.twisted_mass)
    name, representation = _HIGHER.get(species.representation) or (_FUNDAMENTAL.get(form), None)
    if species.flavours % 1:
        raise NotInSchema("half a flavour")
    if name is None or (representation and any(form)):
        raise NotInSchema(
            f"this clover term or twisted mass in the {species.representation} representation"
        )
    stout = species.stout and {
        "apeLinkBlocking": {"rho0": 0, "rho1": species.stout.rho},
        "linkUnitarization": "stout",
        "numSmear": species.stout.steps,
    }
    content = {
        "annotation": "The clover term has the smeared links too."
        if stout and species.csw
        else None,
        "glossary": GLOSSARY,
        "quarkField": {"representation": representation, "normalisation": "1"}
        | _boundaries(time_boundary),
        "numberOfFlavours": int(species.flavours),
        "linkSmearing": stout,
        "kappa": species.kappa,
        "mu": species.twisted_mass or None,
        "cSW": species.csw or None,
    }
    return {name: content}


def _boundaries(time: str) -> Content:
    return {"boundaryCondition": {"t": time} | dict.fromkeys("xyz", "periodic")}


def _date(seconds: float) -> str:
    return datetime.fromtimestamp(int(seconds), UTC).isoformat()


def _document(root: str, kind: str, content: Content) -> str:
    element = ElementTree.Element(root, xmlns=_NAMESPACE.format(kind))
    _fill(element, content)
    ElementTree.indent(element)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(element, "unicode")}\n'


def _fill(element: ElementTree.Element, content: Content) -> None:
    """A child that is None is left out."""
    if isinstance(content, list):
        for table in content:
            _fill(element, table)
    elif isinstance(content, dict):
        for tag, inner in content.items():
            if inner is not None:
                _fill(ElementTree.SubElement(element, tag), inner)
    else:
        element.text = str(content).lower() if isinstance(content, bool) else str(content)
