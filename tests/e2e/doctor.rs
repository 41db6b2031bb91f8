//! `bierd doctor`, on interfaces in a namespace and on a made-up `/sys` with a PCI NIC.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::PathBuf;

use serde_json::Value;

use crate::net::{BIERD, Net, text};
use crate::streams::PAIR;

const NIC: &str = "bus/pci/devices/0000:3b:00.0";

/// What the doctor says about `pe1`, when a shell runs it behind `prefix`.
struct Diagnosis {
    passed: bool,
    findings: Vec<Value>,
}

impl Diagnosis {
    fn of(net: &Net, prefix: &str) -> Self {
        let doctor = |flags| {
            let file = net.config_file("pe1");
            let line = format!("{prefix} {BIERD} doctor {flags} {}", file.display());
            let mut shell = net.command("pe1", "unshare --mount sh -c");
            net.inside("pe1", || shell.arg(line).output().unwrap())
        };
        let (lines, json) = (doctor(""), doctor("--json"));
        let shown = text(&lines.stdout) + &text(&lines.stderr);
        println!("{shown}");
        assert!(shown.lines().all(|line| line.chars().count() <= 80));
        assert_eq!(lines.status, json.status);
        let findings = serde_json::from_slice(&json.stdout).unwrap();
        Self { passed: json.status.success(), findings }
    }

    /// The commands of the finding, in which `part` must occur.
    #[track_caller]
    fn says(&self, check: &str, verdict: &str, part: &str) -> Vec<String> {
        let found = self.findings.iter().find(|each| {
            each["check"] == check && each["verdict"] == verdict && each.to_string().contains(part)
        });
        let found = found.unwrap_or_else(|| panic!("{check} is not {verdict} with {part}"));
        serde_json::from_value(found["commands"].clone()).unwrap()
    }

    fn is_clean(&self) -> bool {
        self.passed && self.findings.iter().all(|each| each["verdict"] == "ok")
    }
}

struct Sysfs(PathBuf);

impl Sysfs {
    fn place(&self, name: &str) -> PathBuf {
        let path = self.0.join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        let _ = fs::remove_file(&path);
        path
    }

    fn set(&self, name: &str, content: impl ToString) {
        fs::write(self.place(name), content.to_string() + "\n").unwrap();
    }

    fn link(&self, name: &str, target: &str) {
        symlink(target, self.place(name)).unwrap();
    }
}

#[test]
fn its_commands_mend_the_interfaces_whatever_their_names() {
    let mut net = Net::rendered(PAIR);
    let awkward = "a;b$c";
    net.ip("pe1", &format!("link set to-pe2 down\nlink set to-pe2 name {awkward}"));
    net.edit("pe1", "to-pe2", awkward);
    net.edit("pe1", "mtu = 1600\n", "");
    let first = Diagnosis::of(&net, "");
    assert!(first.passed);
    for command in [first.says("binding", "warn", "no link"), first.says("mtu", "warn", "1544")] {
        let mut shell = net.command("pe1", "sh -c");
        assert!(net.inside("pe1", || shell.args(command).status().unwrap()).success());
    }
    assert!(Diagnosis::of(&net, "").is_clean());

    net.append("pe1", "[management]\nmetrics = \"127.0.0.1:9637\"");
    net.start("pe1");
    assert!(Diagnosis::of(&net, "").is_clean(), "a running router is no obstacle to itself");
}

#[test]
fn it_names_all_that_is_missing_at_once_and_changes_nothing() {
    let mut net = Net::rendered(PAIR);
    net.edit("pe1", "to-src", "nic9");
    net.append("pe1", "[dpdk]\nworker-cores = [999]\nhugepages = true\nbuffers = 16000000");
    net.append("pe1", "[management]\nmetrics = \"198.18.9.9:9637\"");
    let diagnosis = Diagnosis::of(&net, "setpriv --bounding-set=-all --inh-caps=-all");
    assert!(!diagnosis.passed);
    diagnosis.says("binding", "fail", "there is no interface nic9");
    diagnosis.says("cores", "fail", "core 999");
    diagnosis.says("hugepages", "fail", "sysctl vm.nr_hugepages=");
    diagnosis.says("privileges", "fail", "CAP_NET_RAW for kernel interfaces, CAP_NET_ADMIN");
    diagnosis.says("management", "fail", "cannot serve metrics");
    Diagnosis::of(&net, "").says("privileges", "ok", "");
    assert!(net.run("pe1", "ip link show to-pe2").contains("mtu 1500"));
}

#[test]
fn it_takes_a_bare_server_step_by_step_to_a_clean_one() {
    let mut net = Net::rendered(PAIR);
    let cores = core_affinity::get_core_ids().unwrap();
    let (control, worker) = (cores[0].id, cores.get(1).expect("this test needs two cores").id);
    net.edit("pe1", "interface = \"to-pe2\"", "pci = \"3b:00.0\"");
    net.append("pe1", &format!("[dpdk]\ncontrol-core = {control}\nworker-cores = [{worker}]"));
    let (sys, cpu) = (Sysfs(net.path("sys")), format!("devices/system/cpu/cpu{worker}"));
    let doctor = || Diagnosis::of(&net, &format!("mount --bind {} /sys &&", sys.0.display()));
    sys.link(&format!("{NIC}/driver"), "../ixgbe");
    sys.set(&format!("{NIC}/numa_node"), 1);
    sys.set("devices/system/node/node1/cpulist", "900-907");
    sys.set(&format!("{cpu}/topology/thread_siblings_list"), format!("{control},{worker}"));
    let bare = doctor();
    assert!(!bare.passed);
    bare.says("binding", "fail", "dpdk-devbind.py -b vfio-pci 0000:3b:00.0");
    bare.says("iommu", "fail", "intel_iommu=on");
    bare.says("hugepages", "warn", "sysctl vm.nr_hugepages=");
    bare.says("numa", "warn", "such as 907");
    bare.says("isolation", "warn", "threads of one physical core");
    let grub = bare.says("isolation", "warn", "isolcpus").remove(0);
    let grub = grub.replace("/etc/default/grub.d", net.path("").to_str().unwrap());
    let script =
        format!("{grub}\n. {}\necho $GRUB_CMDLINE_LINUX", net.path("bierd-cores.cfg").display());
    let mut shell = net.command("pe1", "env GRUB_CMDLINE_LINUX=quiet sh -c");
    assert_eq!(
        crate::net::succeed(shell.arg(script)),
        format!("quiet isolcpus={worker} nohz_full={worker} rcu_nocbs={worker}\n")
    );

    sys.link(&format!("{NIC}/driver"), "../vfio-pci");
    let unprotected = doctor();
    unprotected.says("iommu", "warn", "no IOMMU");
    unprotected.says("hugepages", "fail", "0 MiB are free");

    let sibling = "bus/pci/devices/0000:3b:00.1/driver";
    sys.link(&format!("{NIC}/iommu_group"), "../iommu_groups/999");
    sys.set("kernel/iommu_groups/999/devices/0000:3b:00.1", "");
    sys.link(sibling, "../ixgbe");
    sys.set("kernel/mm/hugepages/hugepages-2048kB/free_hugepages", 512);
    let nearly = doctor();
    nearly.says("iommu", "fail", "-b vfio-pci 0000:3b:00.1");
    nearly.says("hugepages", "fail", "--node 1");

    sys.link(sibling, "../vfio-pci");
    sys.set("devices/system/node/node1/hugepages/hugepages-2048kB/free_hugepages", 512);
    sys.set(&format!("{cpu}/node1"), "");
    sys.set(&format!("{cpu}/topology/thread_siblings_list"), worker);
    sys.set("devices/system/cpu/isolated", format!("{worker}-{}", worker + 3));
    assert!(doctor().is_clean());
}

#[test]
fn it_knows_what_single_drivers_need() {
    let mut net = Net::rendered(PAIR);
    net.edit("pe1", "interface = \"to-pe2\"", "pci = \"3b:00.0\"");
    let (sys, firmware) = (Sysfs(net.path("sys")), Sysfs(net.path("firmware")));
    firmware.set("other", "");
    // The overlay makes a place for the firmware on a machine that has none.
    let mounts = format!(
        "mkdir -p {1}.lib/firmware && mount -t overlay -o lowerdir={1}.lib:/lib/. none /lib/. && \
         mount --bind {1} /lib/firmware && mount --bind {0} /sys &&",
        sys.0.display(),
        firmware.0.display(),
    );
    let doctor = |prefix: &str| Diagnosis::of(&net, &format!("{mounts} {prefix}"));
    let is_content = |it: Diagnosis| it.findings.iter().all(|each| each["check"] != "driver");

    sys.link(&format!("{NIC}/driver"), "../vfio-pci");
    sys.set(&format!("{NIC}/vendor"), "0x8086");
    sys.set(&format!("{NIC}/device"), "0x1592");
    firmware.set("intel/ice/ddp/ice-1.3.30.0.pkg", "");
    doctor("").says("driver", "fail", "DDP package");
    firmware.set("intel/ice/ddp/ice.pkg.zst", "");
    doctor("").says("driver", "warn", "zstdcat");
    firmware.set("intel/ice/ddp/ice.pkg", "");
    assert!(is_content(doctor("")));

    sys.set(&format!("{NIC}/device"), "0x1889");
    doctor("").says("driver", "warn", "have its host set `trust on`");
    sys.set(&format!("{NIC}/physfn/net/ens1"), "");
    sys.link(&format!("{NIC}/physfn/virtfn0"), "../0000:3b:00.7");
    sys.link(&format!("{NIC}/physfn/virtfn1"), "../0000:3b:00.0");
    doctor("").says("driver", "warn", "ip link set dev ens1 vf 1 trust on");

    fs::remove_dir_all(sys.0.join(NIC)).unwrap();
    sys.link(&format!("{NIC}/driver"), "../mlx5_core");
    let bare = doctor("setpriv --bounding-set=-all --inh-caps=-all");
    bare.says("driver", "fail", "modprobe -a ib_uverbs mlx5_ib");
    bare.says("privileges", "fail", "CAP_NET_RAW for a NIC's raw queues");
    sys.set(&format!("{NIC}/infiniband_verbs/uverbs0"), "");
    assert!(is_content(doctor("")));
}
