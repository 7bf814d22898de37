package rpcserver

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/pires/go-proxyproto"
	"golang.org/x/net/http/httpguts"
	"google.golang.org/grpc/metadata"

	"github.com/missive-zone/missive/services/internal/ratelimit"
)

const (
	// DefaultForwardedHeader is the one that most proxies append to.
	DefaultForwardedHeader = "x-forwarded-for"
	// standardHeader is that of RFC 7239.
	standardHeader = "forwarded"
	// proxyLineBytes holds a PROXY header of version 1, which must be read in one piece.
	proxyLineBytes = 256
)

// CheckProxies checks the settings limits.proxies and limits.forwarded_header.
func CheckProxies(proxies []netip.Prefix, header string) error {
	if header != "" && !httpguts.ValidHeaderFieldName(header) {
		return fmt.Errorf("limits.forwarded_header must be the name of a header, such as %s, not %q", DefaultForwardedHeader, header)
	}
	if i := slices.IndexFunc(proxies, func(p netip.Prefix) bool { return p.Bits() <= 0 }); i >= 0 {
		return fmt.Errorf("limits.proxies must not hold %s: every client could then choose its own address", proxies[i])
	}
	return nil
}

// origin is where a connection or a call comes from.
type origin struct {
	party
	address netip.AddrPort
	// proxy is set if it is believed about whom it calls for, and limited if its calls count against a rate.
	proxy, limited bool
}

func within(networks []netip.Prefix, address netip.Addr) bool {
	return slices.ContainsFunc(networks, func(p netip.Prefix) bool { return p.Contains(address) })
}

func plain(address netip.Addr) netip.Addr { return address.Unmap().WithZone("") }

func (s *Server) originOf(remote netip.AddrPort) origin {
	address := plain(remote.Addr())
	return origin{
		party: party{name: ratelimit.Name(address)}, address: remote,
		proxy: within(s.cfg.Proxies, address), limited: s.rates != nil && !within(s.cfg.Unlimited, address),
	}
}

// prefixed is a connection of which some bytes have been read already.
type prefixed struct {
	net.Conn
	start []byte
}

func (c *prefixed) Read(p []byte) (int, error) {
	if len(c.start) == 0 {
		return c.Conn.Read(p)
	}
	n := copy(p, c.start)
	c.start = c.start[n:]
	return n, nil
}

// readProxyHeader takes the PROXY header, if there is one, off a listed proxy's
// connection. That then counts as the client's own, so forwarding headers which
// pass through such a proxy untouched are not believed.
func (c *conn) readProxyHeader() (rest []byte, err error) {
	reader := bufio.NewReaderSize(c.socket, proxyLineBytes)
	header, err := proxyproto.Read(reader)
	switch {
	case errors.Is(err, proxyproto.ErrNoProxyProtocol):
	case err != nil:
		c.server.metrics.dropped.WithLabelValues("proxy_header").Inc()
		c.server.cfg.Logger.Debug("cannot read a PROXY header", "proxy", c.address, "error", err)
		return nil, err
	default:
		// A header that names nobody is the proxy's own health check, or a client that it cannot name.
		c.proxy = false
		if source, _, named := header.TCPAddrs(); named && header.Command.IsProxy() {
			c.origin = c.server.originOf(source.AddrPort())
			c.server.budget.move(&c.hold, c.party)
		}
	}
	return reader.Peek(reader.Buffered())
}

// forwarded returns for whom a proxy makes a call. Each proxy appends the
// address that called it, so the client is the last entry that is no listed
// proxy. Whatever stands before that is the client's own invention.
func (s *Server) forwarded(ctx context.Context, from origin) origin {
	name := strings.ToLower(cmp.Or(s.cfg.ForwardedHeader, DefaultForwardedHeader))
	for hops := strings.Join(metadata.ValueFromIncomingContext(ctx, name), ","); from.proxy && hops != ""; {
		comma := strings.LastIndexByte(hops, ',')
		address, ok := parseHop(hops[comma+1:], name == standardHeader)
		if !ok {
			break
		}
		from, hops = s.originOf(netip.AddrPortFrom(address, 0)), hops[:max(comma, 0)]
	}
	return from
}

// parseHop reads an address, with or without a port, or else an element of RFC 7239.
func parseHop(hop string, standard bool) (netip.Addr, bool) {
	if standard {
		pairs := hop
		hop = ""
		for pair := range strings.SplitSeq(pairs, ";") {
			if key, value, _ := strings.Cut(strings.TrimSpace(pair), "="); strings.EqualFold(key, "for") {
				hop = cmp.Or(hop, strings.Trim(value, `"`))
			}
		}
	}
	hop = strings.TrimSpace(hop)
	if host, _, err := net.SplitHostPort(hop); err == nil {
		hop = host
	}
	address, err := netip.ParseAddr(strings.Trim(hop, "[]"))
	return plain(address), err == nil
}
