package networks

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"errors"
	"io"
	"io/fs"
	"net/http"
	"net/url"
	"syscall"

	"github.com/missive-zone/missive/services/service"
)

// control says how to reach the launcher. Whoever can read the network's
// folder has the token; a web page or another user of the machine does not.
type control struct {
	Version int    `json:"version"`
	URL     string `json:"url"`
	Token   string `json:"token"`
}

// listenForControl returns a function that serves the requests of Restart, ReadLinks and SetLinks until ctx ends.
func (n *localnet) listenForControl(ctx context.Context) (serve func() error, err error) {
	listener, err := service.Listen(n.listenAddress("control"))
	if err != nil {
		return nil, err
	}
	c := control{Version: formatVersion, URL: "http://" + listener.Addr().String(), Token: rand.Text()}
	if err := writeJSON(statePath(n.dir, "control.json"), c); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	mux := http.NewServeMux()
	mux.HandleFunc("POST /restart", func(w http.ResponseWriter, r *http.Request) {
		if err := n.restart(ctx, r.URL.Query().Get("name")); errors.Is(err, errNotReady) {
			http.Error(w, err.Error(), http.StatusAccepted)
		} else if err != nil {
			http.Error(w, err.Error(), http.StatusConflict)
		}
	})
	mux.HandleFunc("/links", n.serveLinks)
	guarded := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if subtle.ConstantTimeCompare([]byte(r.Header.Get("Authorization")), []byte("Bearer "+c.Token)) != 1 {
			http.Error(w, "another network now runs on this folder's ports", http.StatusUnauthorized)
			return
		}
		mux.ServeHTTP(w, r)
	})
	return func() error { return service.Serve(ctx, listener, guarded) }, nil
}

// Restart has the network that runs in dir start the named process again on its
// old data, after stopping it if need be. A process may run and yet not become
// ready, while others that it needs are down: then notReady says why.
func Restart(ctx context.Context, dir, name string) (notReady string, err error) {
	res, err := askLauncher(ctx, dir, http.MethodPost, "/restart?name="+url.QueryEscape(name), nil)
	if err != nil {
		return "", err
	}
	defer res.Body.Close()
	switch res.StatusCode {
	case http.StatusOK:
		return "", nil
	case http.StatusAccepted:
		return bodyText(res), nil
	}
	return "", errors.New(bodyText(res))
}

// askLauncher makes a request of the launcher that runs in dir.
func askLauncher(ctx context.Context, dir, method, path string, body io.Reader) (*http.Response, error) {
	var c control
	if err := readJSON(statePath(dir, "control.json"), &c); errors.Is(err, fs.ErrNotExist) {
		return nil, notRunning(dir)
	} else if err != nil {
		return nil, err
	}
	req, err := http.NewRequestWithContext(ctx, method, c.URL+path, body)
	if err != nil {
		return nil, err
	}
	req.Header.Set("Authorization", "Bearer "+c.Token)
	res, err := probeClient.Transport.RoundTrip(req)
	if errors.Is(err, syscall.ECONNREFUSED) || errors.Is(err, syscall.ECONNRESET) || errors.Is(err, io.EOF) {
		return nil, notRunning(dir)
	}
	return res, err
}
