# Every figure, with a tenth of the paths and coarser grids.
results: results/quick
monte_carlo: {paths: 1e5, rtol: 0.1}
choices:
  fig3_sigma: {from: 0.2, to: 1.5, count: 27}
  fig3_s_cor: {from: 0.1, to: 0.5, count: 21}
  fig6_s_cor: {from: 0.1, to: 0.5, count: 9}
  fig6_delay: {from: 0, to: 0.4, count: 9}
studies: []
designs: []
