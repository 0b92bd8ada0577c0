from oq_ngmm.fitting.exchange.cell_files import read_cell_paths as read_cell_paths
from oq_ngmm.fitting.exchange.cell_files import read_cells as read_cells
from oq_ngmm.fitting.exchange.importing import import_model as import_model
