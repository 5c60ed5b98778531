from fdisac_torch.estimation.pipeline import estimate
from fdisac_torch.model.arrays import ULA
from fdisac_torch.model.covariance import target_covariance
