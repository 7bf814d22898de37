package networks

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/missive-zone/missive/internal/link"
	"github.com/missive-zone/missive/services/service"
)

// maxLinksRequest is ample for maxLinkSpecs tables with their comments.
const maxLinksRequest = 1 << 20

// LinkInfo describes the link between two places of a running network.
type LinkInfo struct {
	A             string        `json:"a"`
	B             string        `json:"b"`
	RTT           time.Duration `json:"rtt_ns"`
	BandwidthMbit float64       `json:"bandwidth_mbit"`
	// BytesToA and BytesToB are what has crossed it since the network started.
	BytesToA int64 `json:"bytes_to_a"`
	BytesToB int64 `json:"bytes_to_b"`
}

func describeLinks(mesh *link.Mesh) []LinkInfo {
	infos := []LinkInfo{}
	for pair, l := range mesh.Links() {
		shape := l.Shape()
		info := LinkInfo{A: pair[0], B: pair[1], RTT: shape.RTT, BandwidthMbit: float64(shape.Bandwidth) / link.Mbit}
		info.BytesToB, info.BytesToA = l.Bytes()
		infos = append(infos, info)
	}
	slices.SortFunc(infos, func(x, y LinkInfo) int { return cmp.Or(cmp.Compare(x.A, y.A), cmp.Compare(x.B, y.B)) })
	return infos
}

// wire has the launcher take every address at which the processes call each other,
// if the topology has links. A node has one URL for all its callers, so a
// connection's link follows from which process holds its other end.
func (n *localnet) wire() (unwire func(), err error) {
	if n.topology.Links == nil {
		return func() {}, nil
	}
	if err := link.CheckCaller(); err != nil {
		return nil, fmt.Errorf("links: %w", err)
	}
	n.wiring = link.NewMesh(n.topology.Links.shape)
	listeners, ports := map[string]string{}, fixedPorts(n.topology) // by address
	for name := range ports {
		if _, linked := ports[hiddenName(name)]; linked {
			listeners[n.listenAddress(name)] = name
		}
	}
	for _, port := range sdkPorts {
		if n.opts.SDKPorts {
			listeners[loopback(port)] = gatewayName
		}
	}

	ctx, cancel := context.WithCancel(context.Background())
	var serving sync.WaitGroup
	unwire = func() {
		cancel()
		serving.Wait()
	}
	places, direct := n.topology.places(), link.New(link.Shape{})
	for address, name := range listeners {
		listener, err := service.Listen(address)
		if err != nil {
			unwire()
			return nil, fmt.Errorf("%s: %w", name, err)
		}
		server, _, _ := strings.Cut(name, " ")
		target := n.ownAddress(name)
		serving.Go(func() {
			link.Accept(ctx, listener, func(conn net.Conn) {
				way := direct
				if caller := n.callerOf(conn); caller != launcherName && places[caller] != server {
					way = n.wiring.Between(cmp.Or(places[caller], LinkClient), server)
				}
				way.Carry(ctx, conn, target)
			})
		})
	}
	return unwire, nil
}

// launcherName is no process's name. The launcher's own calls cross no link.
const launcherName = "the launcher"

func (n *localnet) callerOf(conn net.Conn) string {
	n.mu.Lock()
	processes := n.running()
	n.mu.Unlock()
	processes[launcherName] = os.Getpid()
	return link.Caller(conn, processes)
}

// ownAddress returns where a process itself has the named listener.
func (n *localnet) ownAddress(name string) string {
	if n.wiring != nil {
		name = hiddenName(name)
	}
	return n.listenAddress(name)
}

// listenFlags moves the API of a node or gateway behind its links. As its file
// stays the same, the folder can resume with other links, or with none.
func (n *localnet) listenFlags(name string) []string {
	if n.wiring == nil {
		return nil
	}
	return []string{"--listen=" + n.ownAddress(name)}
}

// serveLinks describes the links, after taking new settings if it is sent some.
func (n *localnet) serveLinks(w http.ResponseWriter, r *http.Request) {
	if n.wiring == nil {
		http.Error(w, "the network has no links; stop it, and start it with a --topology that has a [links] table", http.StatusConflict)
		return
	}
	if r.Method == http.MethodPut {
		spec := new(LinksSpec)
		document, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxLinksRequest))
		if err = cmp.Or(err, service.Decode(document, spec), spec.validate(n.topology)); err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		n.wiring.Set(spec.shape)
	}
	_ = json.NewEncoder(w).Encode(describeLinks(n.wiring)) // the caller notices a broken answer
}

// ReadLinks describes each link that has been used in the network that runs in dir.
func ReadLinks(ctx context.Context, dir string) ([]LinkInfo, error) {
	return askLinks(ctx, dir, http.MethodGet, nil)
}

// SetLinks replaces the [links] table of the network that runs in dir, until it
// stops. Open connections stay open. The network must have started with such a table.
func SetLinks(ctx context.Context, dir string, spec LinksSpec) error {
	document, err := service.Encode(spec)
	if err != nil {
		return err
	}
	_, err = askLinks(ctx, dir, http.MethodPut, bytes.NewReader(document))
	return err
}

func askLinks(ctx context.Context, dir, method string, body io.Reader) (links []LinkInfo, err error) {
	res, err := askLauncher(ctx, dir, method, "/links", body)
	if err != nil {
		return nil, err
	}
	defer res.Body.Close()
	if res.StatusCode != http.StatusOK {
		return nil, errors.New(bodyText(res))
	}
	err = json.NewDecoder(res.Body).Decode(&links)
	return links, err
}
