#!/bin/bash
# Run a command on the first of two test hosts, `near` and `far`, whose link is delayed by DELAY ms each way:
#
#     jobs/hosts.sh DELAY COMMAND...
#
# The hosts are network namespaces with no route to anything else, and share this machine's files and cores. There,
# `on HOST WORDS...` stands for ssh, and Open MPI's mpiexec uses it. The hosts and all their processes end with the command.
set -euo pipefail

refuse() { echo "hosts.sh: $1" >&2 && exit 2; }

if (($$ != 1)); then
    [[ $# -ge 2 && $1 =~ ^[0-9]+(\.[0-9]+)?$ ]] || refuse "usage: hosts.sh DELAY_MS COMMAND..."
    ((EUID == 0)) || refuse "making network namespaces needs root"
    hash ip vde_switch wirefilter 2>/dev/null || refuse "install iproute2, vde-switch and vde-wirefilter"
    unshare --net true 2>/dev/null || refuse "this system does not allow network namespaces"
    # The kernel removes all that follows when this script, the first process of its namespace, exits.
    exec unshare --net --mount --pid --mount-proc --kill-child bash "$0" "$@"
fi
trap 'exit 130' INT TERM
delay=$1
shift

mount -t tmpfs hosts /run
mkdir /run/bin
cat >/run/bin/on <<'END'
#!/bin/sh
host=$1 && shift
exec nsenter --net="/run/netns/$host" --uts="/run/$host" sh -c "$*"
END
chmod +x /run/bin/on
printf '127.0.0.1 localhost\n10.0.0.1 near\n10.0.0.2 far\n' >/run/hosts
mount --bind /run/hosts /etc/hosts

# A dropped frame would cost TCP a time-out, so every queue is long.
echo 10000 >/proc/sys/net/unix/max_dgram_qlen
number=0
for host in near far; do
    number=$((number + 1))
    ip netns add $host
    touch /run/$host
    unshare --uts=/run/$host hostname $host
    ip link add "to_$host" type veth peer name wire netns $host
    ip tuntap add "tap_$host" mode tap
    ip link add "bridge_$host" type bridge
    for port in "to_$host" "tap_$host"; do ip link set "$port" master "bridge_$host" txqueuelen 10000 up; done
    ip link set "bridge_$host" up
    ip -n $host address add 10.0.0.$number/24 dev wire
    ip -n $host link set wire up
    ip -n $host link set lo up
done
vde_switch --daemon --hub --tap tap_far --sock /run/hub </dev/null >/run/hub.log 2>&1
setsid -f sh -c "sleep infinity | wirefilter -v /run/hub:tap://tap_near -d $delay" </dev/null >/run/wire.log 2>&1
for _ in {1..100}; do
    [[ $(bridge link | grep -c 'state forwarding') == 4 ]] && ready=1 && break
    sleep 0.1
done
[[ -v ready ]] || refuse "the link did not come up: $(cat /run/hub.log /run/wire.log | tail -n 1)"

export PATH=/run/bin:$PATH OMPI_MCA_plm_rsh_agent=on OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
# Each host believes that it has all the cores, and the link needs some too.
export OMPI_MCA_hwloc_base_binding_policy=none OMPI_MCA_mpi_yield_when_idle=1
nsenter --net=/run/netns/near --uts=/run/near "$@" <&0 &
wait $!
