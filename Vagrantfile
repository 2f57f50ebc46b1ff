# A Debian 12 machine for the testbed, on VirtualBox or libvirt. See docs/install.md.
Vagrant.configure("2") do |config|
  cpus = Integer(ENV.fetch("TESTBED_VM_CPUS", "2"))
  memory_mb = Integer(ENV.fetch("TESTBED_VM_MEMORY_MB", "6144"))

  config.vm.hostname = "testbed"
  config.vm.box = "bento/debian-12"

  # The dashboard listens on the VM's loopback alone, which a forwarded port cannot reach. So
  # `vagrant ssh` tunnels it to the host's loopback, and no other machine can see it.
  config.ssh.extra_args = ["-L", "127.0.0.1:8050:127.0.0.1:8050"]

  # Both providers share the checkout in both directions, so run folders appear on the host.
  config.vm.provider "virtualbox" do |virtualbox, override|
    virtualbox.cpus = cpus
    virtualbox.memory = memory_mb
    override.vm.synced_folder ".", "/vagrant", type: "virtualbox"
  end

  config.vm.provider "libvirt" do |libvirt, override|
    libvirt.cpus = cpus
    libvirt.memory = memory_mb
    override.vm.box = "debian/bookworm64"
    override.vm.synced_folder ".", "/vagrant", type: "nfs", nfs_version: 4, nfs_udp: false
  end

  # The virtual environment stays off the shared folder, which is slow and may not hold links.
  config.vm.provision "shell", privileged: false, inline: <<~'SHELL'
    set -e
    sudo tee /etc/profile.d/testbed.sh >/dev/null <<'PROFILE'
    export TESTBED_VENV=/home/vagrant/venv
    export PATH="$TESTBED_VENV/bin:$PATH"
    PROFILE
    . /etc/profile.d/testbed.sh
    bash /vagrant/scripts/setup
    grep -qx 'cd /vagrant' ~/.bashrc || echo 'cd /vagrant' >>~/.bashrc
    testbed doctor
  SHELL
end
