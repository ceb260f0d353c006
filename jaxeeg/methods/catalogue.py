"""The methods that come with jaxeeg: each experiment's factories, by name."""

from collections.abc import Callable

from jaxeeg.methods.evoked import color_transfer, cssstn, discriminants, forerunners, networks, xdawn_riemann
from jaxeeg.methods.evoked.color_emd import band_power, emd_method
from jaxeeg.methods.evoked.erp_speller import erp_speller
from jaxeeg.methods.imagery import (
    controls,
    labelled,
    multitask,
    online,
    rest_fusion,
    restl,
    restl_paper,
    tangent,
)
from jaxeeg.methods.imagery.bcm import bcm
from jaxeeg.methods.imagery.inversion import inversion_method
from jaxeeg.methods.imagery.t_time import t_time
from jaxeeg.methods.interface import Method
from jaxeeg.methods.ssvep import bayes, fusion, general, itrca, oacca, transfer, within

_Factories = dict[str, Callable[..., Method]]

_IMAGERY: _Factories = {
    "baseline": controls.baseline,
    "disentangled": restl_paper.disentangled,
    "rest_statistics": controls.rest_statistics,
    "rest_aligned": controls.rest_aligned,
    "unlabelled_aligned": controls.unlabelled_aligned,
    "restl": restl.restl,
    "restl_paper": restl_paper.restl_paper,
    "ocular": controls.ocular,
    "min2net": multitask.min2net,
    "jeon": multitask.jeon,
    "bcm": bcm,
    "deep_dream": inversion_method(match_statistics=False),
    "deep_inversion": inversion_method(match_statistics=True),
    "tangent_rest": tangent.tangent_rest,
    "tangent_unlabelled": tangent.tangent_unlabelled,
    "rest_fusion": rest_fusion.rest_fusion,
    "csp": labelled.csp,
    "fbcsp": labelled.fbcsp,
    "tangent": labelled.tangent,
    "fine_tuned": labelled.fine_tuned,
    "tangent_online": online.tangent_online,
    "online_fusion": online.online_fusion,
    "online_aligned": controls.online_aligned,
    "t_time": t_time,
}
_SSVEP: _Factories = {
    "trca": itrca.trca,
    "itrca": itrca.itrca,
    "ss_itrca": itrca.ss_itrca,
    "transrca": transfer.transrca,
    "lst": transfer.lst,
    "stcca": transfer.stcca,
    "dgtf": general.dgtf,
    "cssft": general.cssft,
    "fbcca": within.fbcca,
    "etrca": within.etrca,
    "tdca": within.tdca,
    "same": within.same,
    "fusion": fusion.fusion,
    "ssvep_bayes": bayes.ssvep_bayes,
    "ssvep_online": bayes.ssvep_online,
    "oacca": oacca.oacca,
}
_COLOR_TRANSFER: _Factories = {
    "scratch": color_transfer.scratch,
    "augmented": color_transfer.augmented,
    "zero_shot": color_transfer.zero_shot,
    "transfer": color_transfer.transfer,
    "transfer_augmented": color_transfer.transfer_augmented,
}
_COLOR_EMD: _Factories = {
    "emd_forest": emd_method("forest"),
    "emd_svm": emd_method("svm"),
    "emd_knn": emd_method("knn"),
    "emd_tree": emd_method("tree"),
    "emd_bayes": emd_method("bayes"),
    "band_power": band_power,
}
_RSVP: _Factories = {
    "cnn": networks.cnn,
    "se_cnn": networks.se_cnn,
    "eegnet": networks.eegnet,
    "deepconvnet": networks.deepconvnet,
    "cnn_ensemble": forerunners.cnn_ensemble,
    "stnn": forerunners.stnn,
    "ssstn": forerunners.ssstn,
    "cssstn": cssstn.cssstn,
    "xdawn_riemann": xdawn_riemann.xdawn_riemann,
    "xdawn_mdm": xdawn_riemann.xdawn_mdm,
    "toeplitz_lda": discriminants.toeplitz_lda,
    "evoked_bayes": discriminants.evoked_bayes,
    "evoked_online": discriminants.evoked_online,
    "evoked_sources": discriminants.evoked_sources,
    "erp_speller": erp_speller,
}
BY_EXPERIMENT = {
    "resTL": _IMAGERY,
    "itrca": _SSVEP,
    "color_transfer": _COLOR_TRANSFER,
    "color_emd": _COLOR_EMD,
    "cssstn": _RSVP,
}
