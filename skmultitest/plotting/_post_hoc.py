"""What the displays of post hoc bounds ask of their estimator."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skmultitest._controllers.post_hoc import PostHocController


def check_post_hoc(estimator: Any) -> PostHocController:
    """Return a PostHocController that is fitted to one family."""
    if not isinstance(estimator, PostHocController):
        raise ValueError(
            f"This display takes a fitted PostHocController; got {estimator!r}. Of a "
            "SelectSignificant, pass its controller_."
        )
    check_is_fitted(estimator)
    if np.size(estimator.threshold_) > 1:
        raise ValueError("This display draws one family. Fit the controller to one column.")
    return estimator
