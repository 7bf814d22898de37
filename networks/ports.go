package networks

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"syscall"

	"github.com/missive-zone/missive/services/service"
)

// DefaultBasePort is the first port of a network that is given no other.
const DefaultBasePort = 26000

// A network's ports, as offsets from its base. What people type stays the same
// from one network to the next.
const (
	dashboardPort       = 0
	gatewayPort         = 1
	controlPort         = 2
	hiddenGatewayPort   = 3
	firstNodePort       = 10 // one for each broadcast node
	firstHiddenNodePort = 50
	firstChainPort      = 100 // ten for each validator
	firstOtherPort      = 700 // handed out by name
	firstSparePort      = 900 // never used by the network itself
	portCount           = 1000
)

func loopback(port int) string { return fmt.Sprintf("127.0.0.1:%d", port) }

func hiddenName(listener string) string { return listener + " behind its links" }

// fixedPorts gives an offset to each listener that the topology alone implies.
func fixedPorts(t *Topology) map[string]int {
	ports := map[string]int{"control": controlPort}
	// With links, the launcher takes a listener's port, and the process has a hidden one.
	linked := func(name string, offset, hiddenOffset int) {
		if ports[name] = offset; t.Links != nil {
			ports[hiddenName(name)] = hiddenOffset
		}
	}
	if t.Dashboard {
		ports["dashboard"] = dashboardPort
	}
	if t.Gateway.Enabled {
		linked(gatewayName, gatewayPort, hiddenGatewayPort)
	}
	for i := range min(t.Broadcast.Nodes, maxNodes) {
		linked(fmt.Sprintf("node-%d", 100*(i+1)), firstNodePort+i, firstHiddenNodePort+i)
	}
	next := firstChainPort
	for _, c := range t.Chains {
		for i := range c.Validators {
			for j, listener := range []string{"rpc", "grpc", "rest", "p2p"} {
				linked(validatorName(c.ID, i)+" "+listener, next+j, next+5+j)
			}
			ports[validatorName(c.ID, i)+" metrics"] = next + 4
			next += 10
		}
	}
	return ports
}

// listenAddress returns the loopback address of the named listener, the same
// on every start. The API of a node or gateway is named after its process.
func (n *localnet) listenAddress(name string) string {
	n.mu.Lock()
	defer n.mu.Unlock()
	offset, ok := n.state.Ports[name]
	if !ok {
		offset = max(firstOtherPort, slices.Max(slices.Collect(maps.Values(n.state.Ports)))+1)
		for offset < firstSparePort && checkPort(n.state.BasePort+offset) != nil {
			offset++
		}
		n.state.Ports[name] = offset
	}
	return loopback(n.state.BasePort + offset)
}

func checkPort(port int) error {
	listener, err := service.Listen(loopback(port))
	if err != nil {
		return err
	}
	return listener.Close()
}

func checkPorts(base int, ports map[string]int) error {
	if base < 1024 || base > 65536-portCount {
		return fmt.Errorf("the base port is %d, and must be from 1024 to %d", base, 65536-portCount)
	}
	for _, name := range slices.Sorted(maps.Keys(ports)) {
		if err := checkPort(base + ports[name]); err != nil {
			return fmt.Errorf("%s: %w (a new network takes --base-port)", name, err)
		}
	}
	return nil
}

// ReservePorts claims a range in which t can run, against every other caller on
// this machine, until the returned file is closed. The ranges lie below the
// ports that the system gives to outgoing connections.
func ReservePorts(t *Topology) (int, *os.File, error) {
	const first, ranges = 10_000, 22
	for _, i := range rand.Perm(ranges) {
		base := first + i*portCount
		if base == DefaultBasePort {
			continue
		}
		lock, err := lockFile(filepath.Join(os.TempDir(), fmt.Sprintf("missive-ports-%d.lock", base)))
		if err != nil {
			continue
		}
		if checkPorts(base, fixedPorts(t)) == nil {
			return base, lock, nil
		}
		lock.Close()
	}
	return 0, nil, fmt.Errorf("no range of ports is free from %d to %d", first, first+ranges*portCount)
}

var errLocked = errors.New("locked by another process")

// lockFile takes a lock that lasts until the file is closed or the process ends.
func lockFile(path string) (*os.File, error) {
	f, err := os.OpenFile(path, os.O_RDONLY|os.O_CREATE, 0o644)
	if err != nil {
		return nil, err
	}
	if err := syscall.Flock(int(f.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
		f.Close()
		if errors.Is(err, syscall.EWOULDBLOCK) {
			return nil, errLocked
		}
		return nil, err
	}
	return f, nil
}
