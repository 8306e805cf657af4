//! `tree-packing`: Zheng et al. Sessions follow from who has and who wants each part of the file.

mod chunks;
mod fluid;
mod sessions;

pub(super) use chunks::ChunkTrees;
pub(super) use fluid::FluidTrees;
