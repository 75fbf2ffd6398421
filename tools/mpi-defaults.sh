# shellcheck shell=bash
# Lets Open MPI start on a laptop or in a container. Settings that you have made stay, and other MPIs ignore these.
export OMPI_ALLOW_RUN_AS_ROOT=${OMPI_ALLOW_RUN_AS_ROOT-1}
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=${OMPI_ALLOW_RUN_AS_ROOT_CONFIRM-1}
if [[ -z ${SLURM_JOB_ID-} ]]; then
    # More ranks than cores, in the words of Open MPI 4 and of Open MPI 5.
    export OMPI_MCA_rmaps_base_oversubscribe=${OMPI_MCA_rmaps_base_oversubscribe-1}
    export PRTE_MCA_rmaps_default_mapping_policy=${PRTE_MCA_rmaps_default_mapping_policy-:oversubscribe}
    # Two runs side by side would otherwise be bound to the same first cores.
    export OMPI_MCA_hwloc_base_binding_policy=${OMPI_MCA_hwloc_base_binding_policy-none}
    # A rank that waits gives way to whatever else the machine is doing.
    export OMPI_MCA_mpi_yield_when_idle=${OMPI_MCA_mpi_yield_when_idle-1}
    command -v ssh >/dev/null || export OMPI_MCA_plm=${OMPI_MCA_plm-isolated}
fi
