defaults:
  - lstm
  - _self_

_target_: ewnn.networks.MLP
# A data set may suggest these for the MLP alone.
units: ${oc.select:preset.mlp.units,${oc.select:preset.network.units,10}}
lags: ${oc.select:preset.mlp.lags,null}
learning_rate: ${oc.select:preset.mlp.learning_rate,${preset.learning_rate}}
near_misses: ${oc.select:preset.mlp.near_misses,true}
logit_share: ${oc.select:preset.mlp.logit_share,${preset.logit_share}}
