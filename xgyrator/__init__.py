from xgyrator.errors import *
from xgyrator.kernels._plan import plan
from xgyrator.labelled._transforms import *
from xgyrator.labelled._grids import *
from xgyrator.labelled._frft import frft
from xgyrator.labelled._check import check_sampling
from xgyrator.io._source import open_field
from xgyrator.io._save import save_field
