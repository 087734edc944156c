"""Study files and policy files: their public classes, their parser and their writer."""

import evalgebra.inference.study_file_entries  # noqa: F401 (the import registers the forms)
