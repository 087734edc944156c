"""Study files and policy files: their public classes, their parser and their writer."""

import evalgebra.inference.forms  # noqa: F401 (importing it declares its forms)
