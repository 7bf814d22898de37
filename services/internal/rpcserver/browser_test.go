package rpcserver

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	pb "google.golang.org/grpc/interop/grpc_testing"
	"google.golang.org/protobuf/proto"
)

// certified returns the settings of a server on 127.0.0.1, and of a client that trusts it.
func certified(t *testing.T) (server, client *tls.Config) {
	// The test server is started only to borrow its certificate.
	donor := httptest.NewTLSServer(nil)
	donor.Close()
	key, err := x509.MarshalPKCS8PrivateKey(donor.TLS.Certificates[0].PrivateKey)
	require.NoError(t, err)
	certFile, keyFile := filepath.Join(t.TempDir(), "cert.pem"), filepath.Join(t.TempDir(), "key.pem")
	require.NoError(t, os.WriteFile(certFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: donor.Certificate().Raw}), 0o600))
	require.NoError(t, os.WriteFile(keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), 0o600))
	_, err = LoadTLS(certFile, certFile)
	require.ErrorContains(t, err, "load the TLS certificate")
	server, err = LoadTLS(certFile, keyFile)
	require.NoError(t, err)
	client = &tls.Config{RootCAs: x509.NewCertPool()}
	client.RootCAs.AddCert(donor.Certificate())
	return server, client
}

// browser offers both versions of HTTP, and opens one connection.
type browser struct {
	*fixture
	*http.Client
}

func startWithBrowser(t *testing.T, cfg Config) browser {
	var trusting *tls.Config
	cfg.TLS, trusting = certified(t)
	f := start(t, cfg)
	transport := &http.Transport{TLSClientConfig: trusting, ForceAttemptHTTP2: true, MaxConnsPerHost: 1, HTTP2: &http.HTTP2Config{MaxReceiveBufferPerStream: 64 << 10}}
	t.Cleanup(transport.CloseIdleConnections)
	return browser{f, &http.Client{Transport: transport}}
}

func (b browser) call(method, contentType string, m proto.Message) (body io.ReadCloser, trailer func() http.Header) {
	wire, err := proto.Marshal(m)
	require.NoError(b.t, err)
	response, err := b.Post("https://"+b.address+method, contentType, bytes.NewReader(new(web).frame(0, wire)))
	require.NoError(b.t, err)
	b.t.Cleanup(func() { _ = response.Body.Close() })
	require.Equal(b.t, "HTTP/2.0 200 OK", response.Proto+" "+response.Status)
	return response.Body, func() http.Header { return response.Trailer }
}

func readAll(t *testing.T, r io.Reader) []byte {
	data, err := io.ReadAll(r)
	require.NoError(t, err)
	return data
}

func TestTLSServesGRPCAndBrowsersOnOnePort(t *testing.T) {
	for _, cleartext := range []bool{false, true} {
		server, client := certified(t)
		f := start(t, Config{TLS: server, AllowCleartext: cleartext})
		_, err := pb.NewTestServiceClient(f.dial(grpc.WithTransportCredentials(credentials.NewTLS(client)))).UnaryCall(t.Context(), sized(1))
		require.NoError(t, err)
		f.conns.Range(func(c, _ any) bool { require.True(t, c.(*conn).native()); return true })

		for _, major := range []int{1, 2} {
			transport := &http.Transport{TLSClientConfig: client.Clone(), ForceAttemptHTTP2: major == 2}
			response, err := (&http.Client{Transport: transport}).Post("https://"+f.address+"/echo", "application/json", nil)
			require.NoError(t, err)
			require.NoError(t, response.Body.Close())
			require.Equal(t, []int{http.StatusOK, major}, []int{response.StatusCode, response.ProtoMajor})
			transport.CloseIdleConnections()
		}

		_, err = pb.NewTestServiceClient(f.dial()).UnaryCall(t.Context(), sized(1))
		require.Equal(t, cleartext, err == nil, "%v", err)
	}
}

func TestBrowserHoldsManyIdleStreamsOnOneConnection(t *testing.T) {
	const streams, stall = 20, 2 * time.Second
	b := startWithBrowser(t, Config{StallTimeout: stall})
	var bodies []io.ReadCloser
	for range streams {
		body, _ := b.call(pb.TestService_StreamingOutputCall_FullMethodName, webType, frames(1, 10))
		bodies = append(bodies, body)
	}
	time.Sleep(stall + stall/4)
	body, _ := b.call(pb.TestService_UnaryCall_FullMethodName, webType, sized(3*webWindow))
	require.True(t, bytes.HasSuffix(readAll(t, body), []byte("\x07\x80\x00\x00\x00\x0fgrpc-status:0\r\n")))
	require.Empty(t, b.echo.ended, "a stream with nothing to send must stay open")
	require.EqualValues(t, 1, b.accepted.Load())

	for _, body := range bodies {
		require.NoError(t, body.Close())
	}
	b.awaitUsed(connectionCost + wideWebWindow)
}

func TestBrowserLosesOnlyTheStreamThatItLeavesUnread(t *testing.T) {
	b := startWithBrowser(t, Config{StallTimeout: 2 * time.Second})
	b.call(pb.TestService_StreamingOutputCall_FullMethodName, webType, frames(20, 1<<20))
	requireStatus(t, <-b.echo.ended, codes.ResourceExhausted, "left unread")
	body, _ := b.call(pb.TestService_UnaryCall_FullMethodName, webType, sized(1))
	require.Contains(t, string(readAll(t, body)), "grpc-status:0")
	require.EqualValues(t, 1, b.accepted.Load())
}

func TestProxyMaySendGRPCBesideOtherRequests(t *testing.T) {
	b := startWithBrowser(t, Config{})
	body, trailer := b.call(pb.TestService_UnaryCall_FullMethodName, grpcType, sized(5))
	var response pb.SimpleResponse
	require.NoError(t, proto.Unmarshal(readAll(t, body)[prefixBytes:], &response))
	require.Len(t, response.Payload.Body, 5)
	require.Equal(t, "0", trailer().Get("grpc-status"))

	body, trailer = b.call(pb.TestService_UnaryCall_FullMethodName, grpcType, &pb.SimpleRequest{ResponseStatus: &pb.EchoStatus{Code: int32(codes.NotFound), Message: "not here"}})
	require.Empty(t, readAll(t, body))
	require.Equal(t, http.Header{"Grpc-Status": {"5"}, "Grpc-Message": {"not%20here"}}, trailer())
}

// A response that fails must not look complete.
func TestPlainResponseIsBrokenOffByAnError(t *testing.T) {
	f := start(t, Config{}, func(s *Server) {
		s.HandlePlain(http.MethodGet, "/half/*", func(_ context.Context, r *Plain) error {
			_, _ = fmt.Fprint(r, r.Name)
			return ErrBusy
		})
	})
	response, err := http.Get("http://" + f.address + "/half/name")
	require.NoError(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	require.Equal(t, "name", string(body))
	require.ErrorIs(t, err, io.ErrUnexpectedEOF)
}

func TestBrowserGetsANarrowWindowWithoutMemoryToSpare(t *testing.T) {
	b := startWithBrowser(t, Config{MemoryBytes: 8 * wideWebWindow})
	body, _ := b.call(pb.TestService_UnaryCall_FullMethodName, webType, sized(3*webWindow))
	require.Contains(t, string(readAll(t, body)), "grpc-status:0")
	b.awaitUsed(connectionCost + webWindow)
}
