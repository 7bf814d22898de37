// Package broadcast holds what the gateway, the messaging client and the
// council share as callers of broadcast nodes.
package broadcast

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"net/url"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/keepalive"

	"github.com/missive-zone/missive/pkg/textfile"
)

// MaxMessageBytes bounds a gRPC message, as the XMTP SDK does.
const MaxMessageBytes = 25 << 20

// Fixed windows spare the ping that would measure the link after every burst.
const streamWindow, connectionWindow = 4 << 20, 16 << 20

// Dial returns a connection to the node or gateway at an http or https URL,
// without contacting it. A nil config trusts the system's authorities.
func Dial(address string, config *tls.Config) (*grpc.ClientConn, error) {
	l, err := NewLink(address, config)
	if err != nil {
		return nil, err
	}
	return l.ClientConn, nil
}

// NewLink is Dial for a caller that watches the connection.
func NewLink(address string, config *tls.Config) (*Link, error) {
	u, err := url.Parse(strings.TrimSpace(address))
	if err != nil || u.Hostname() == "" || (u.Scheme != "http" && u.Scheme != "https") {
		return nil, fmt.Errorf("%q is not a URL such as http://127.0.0.1:5050", address)
	}
	creds, port := insecure.NewCredentials(), "80"
	if u.Scheme == "https" {
		creds, port = credentials.NewTLS(config), "443"
	}
	if u.Port() != "" {
		port = u.Port()
	}
	l := new(Link)
	l.ClientConn, err = grpc.NewClient("passthrough:///"+net.JoinHostPort(u.Hostname(), port),
		grpc.WithTransportCredentials(meteredCredentials{creds, &l.meter}),
		grpc.WithUnaryInterceptor(l.watchCall),
		grpc.WithStreamInterceptor(l.watchStream),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(MaxMessageBytes)),
		grpc.WithStaticStreamWindowSize(streamWindow),
		grpc.WithStaticConnWindowSize(connectionWindow),
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: 16 * time.Second, Timeout: 10 * time.Second}),
		// The default backoff grows to two minutes, long after a restarted node is back.
		grpc.WithConnectParams(grpc.ConnectParams{
			Backoff:           backoff.Config{BaseDelay: 50 * time.Millisecond, Multiplier: 1.6, Jitter: 0.2, MaxDelay: time.Second},
			MinConnectTimeout: 10 * time.Second,
		}))
	return l, err
}

// TrustFile returns a configuration that trusts the PEM certificates in a file
// besides the system's, or nil for an empty path.
func TrustFile(path string) (*tls.Config, error) {
	if path == "" {
		return nil, nil
	}
	pem, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	roots, err := x509.SystemCertPool()
	if err != nil {
		roots = x509.NewCertPool()
	}
	if !roots.AppendCertsFromPEM(pem) {
		return nil, fmt.Errorf("%s holds no PEM certificate", path)
	}
	return &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12}, nil
}
