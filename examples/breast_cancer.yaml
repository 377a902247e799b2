# The paper's application: fmcure analyse nki295.csv examples/breast_cancer.yaml
start: start
stop: stop
event: event
subject: id
incidence: &terms
  [node_positive, mastectomy, chemo, hormonal, age, diameter,
   AA555029_RC, AB037863, AF055033, AK000745, AF257175, Contig46218_RC, Contig55377_RC, Contig32185_RC,
   Contig51464_RC, Contig63102_RC, NM_016359, NM_002019, NM_006101, NM_014889, NM_004702]
latency: *terms
# These effects are reported per standard deviation.
standardize:
  [age, diameter,
   AA555029_RC, AB037863, AF055033, AK000745, AF257175, Contig46218_RC, Contig55377_RC, Contig32185_RC,
   Contig51464_RC, Contig63102_RC, NM_016359, NM_002019, NM_006101, NM_014889, NM_004702]
# Without the prior, the incidence model separates on this data.
prior_sd: 2.5
# Splits panel B of Figure 3.
group: node_positive
