package service_test

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cosmos/cosmos-sdk/crypto/hd"
	"github.com/spf13/pflag"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/services/service"
)

type peer struct {
	URL     string        `toml:"url" comment:"Where it is."`
	Timeout time.Duration `toml:"timeout"`
}

func (p *peer) SetDefaults() { p.Timeout = time.Second }

type config struct {
	service.Config
	KeyFile string `toml:"key_file" path:"true"`
	Store   struct {
		Cache uint16   `toml:"cache"`
		Share float64  `toml:"share"`
		Tags  []string `toml:"tags"`
	} `toml:"store"`
	Address net.IP            `toml:"address"`
	Peers   []peer            `toml:"peer" comment:"One table for each peer."`
	Backup  *peer             `toml:"backup"`
	Labels  map[string]string `toml:"labels"`
}

func (c config) Validate() error {
	if c.Store.Share > 1 {
		return errors.New("store.share is above 1")
	}
	return nil
}

func write(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func TestSavedConfigLoadsBack(t *testing.T) {
	want := config{Config: service.DefaultConfig("127.0.0.1:1"), KeyFile: "/it's/a \"key\"", Address: net.ParseIP("127.0.0.1")}
	want.Store.Tags = []string{"a", "b"}
	want.Peers = []peer{{"x", 12 * time.Hour}, {"y", 90 * time.Second}}
	want.Labels = map[string]string{"a.b": "c"}
	path := filepath.Join(t.TempDir(), "config.toml")
	require.NoError(t, service.Save(path, want))

	var got config
	require.NoError(t, service.Load(path, &got))
	require.Equal(t, want, got)

	text, err := os.ReadFile(path)
	require.NoError(t, err)
	require.Contains(t, string(text), "# One table for each peer.\n[[peer]]")
	require.Contains(t, string(text), "# [backup]")
}

func TestFileFromAnotherEditor(t *testing.T) {
	path := write(t, "\xef\xbb\xbfkey_file = ' my.key '\r\n[[peer]]\r\nurl = 'x'\r\n")
	var got config
	require.NoError(t, service.Load(path, &got))
	require.Equal(t, filepath.Join(filepath.Dir(path), "my.key"), got.KeyFile)
	require.Equal(t, []peer{{"x", time.Second}}, got.Peers)
}

func TestBadConfigNamesTheCause(t *testing.T) {
	for document, want := range map[string]string{
		"keyfile = 'a'":                       `line 1: keyfile: unknown key; did you mean "key_file"?`,
		"[[peer]]\n[[peer]]\ntimeuot = '1s'":  `line 3: peer[2].timeuot: unknown key; did you mean "timeout"?`,
		"[store]\nzzzzzzzz = 1":               "choose from cache, share, tags",
		"[[peer]]\ntimeout = 5":               "line 2: peer[1].timeout: must be a duration",
		"store.cache = 70000":                 "70000 is out of range",
		"store.cache = -1":                    "-1 is out of range",
		"store.share = 2":                     "store.share is above 1",
		"key_file =\u00a0'a'":                 "curly quotes or a special space",
		"[peer]":                              "each written [[peer]]",
		"\nkey_file = 'a":                     "line 2: invalid TOML",
		"version = 2\nadded_in_version_2 = 1": "version 2 is newer",
	} {
		err := service.Decode([]byte(document), new(config))
		require.ErrorContains(t, err, want)
		require.NotContains(t, err.Error(), "\n")
	}
}

func TestFlagsBeatEnvironmentBeatsFile(t *testing.T) {
	path := write(t, "log_level = 'warn'\nlog_format = 'json'\n[store]\ncache = 1\n")
	t.Setenv("MISSIVE_TEST_LOG_LEVEL", "debug")
	t.Setenv("MISSIVE_TEST_STORE_CACHE", "2")
	t.Setenv("MISSIVE_TEST_STORE_CASH", "2")

	cfg := config{Config: service.DefaultConfig("default")}
	flags := pflag.NewFlagSet("test", pflag.ContinueOnError)
	loader := service.NewLoader("test", &cfg, flags)
	require.NoError(t, flags.Parse([]string{"--config", path, "--store-cache=3", "--profiling", "--store-tags=a,b", "--store-tags=c"}))
	require.NoError(t, loader.Load())

	require.Equal(t, service.Config{LogLevel: "debug", LogFormat: "json", AdminListen: "default", Profiling: true}, cfg.Config)
	require.EqualValues(t, 3, cfg.Store.Cache)
	require.Equal(t, []string{"a", "b", "c"}, cfg.Store.Tags)
	require.ErrorContains(t, loader.CheckEnvironment(), `did you mean "STORE_CACHE"?`)

	require.NoError(t, flags.Set("store-cache", "many"))
	require.ErrorContains(t, loader.Load(), "--store-cache: must be a whole number")
}

func TestReadinessFollowsChecksAndStop(t *testing.T) {
	ctx, stop := context.WithCancel(t.Context())
	err := service.Run(ctx, "test", service.Config{}, io.Discard, func(ctx context.Context, rt *service.Runtime) error {
		status := func(path string) int {
			w := httptest.NewRecorder()
			rt.Handler().ServeHTTP(w, httptest.NewRequest(http.MethodGet, path, nil))
			return w.Code
		}
		require.Equal(t, http.StatusOK, status("/healthz"))
		require.Equal(t, http.StatusOK, status("/metrics"))
		require.Equal(t, http.StatusServiceUnavailable, status("/readyz"))
		rt.ReadyWhen("chain", func(context.Context) error { return errors.New("down") })
		require.EqualError(t, rt.Ready(ctx), "chain: down")
		rt.ReadyWhen("chain", func(context.Context) error { return nil })
		require.Equal(t, http.StatusOK, status("/readyz"))
		stop()
		require.Eventually(t, func() bool { return status("/readyz") != http.StatusOK }, time.Minute, time.Millisecond)
		return ctx.Err()
	})
	require.NoError(t, err)
}

func TestBusyAdminPort(t *testing.T) {
	listener, err := service.Listen("127.0.0.1:0")
	require.NoError(t, err)
	defer listener.Close()
	err = service.Run(t.Context(), "test", service.Config{AdminListen: listener.Addr().String()}, io.Discard, nil)
	require.ErrorContains(t, err, "already in use")
}

func TestKeyFiles(t *testing.T) {
	key, err := service.NewKey()
	require.NoError(t, err)
	path := filepath.Join(t.TempDir(), "key")
	require.NoError(t, service.WriteKey(path, key))
	require.ErrorContains(t, service.WriteKey(path, make([]byte, 32)), "never replaced")
	got, err := service.ReadKey(path)
	require.NoError(t, err)
	require.Equal(t, key, got)

	mnemonic := strings.Repeat("abandon ", 11) + "about"
	want, err := hd.Secp256k1.Derive()(mnemonic, "", "m/44'/118'/0'/0/0")
	require.NoError(t, err)
	got, err = service.ReadKey(write(t, "\xef\xbb\xbf# mine\r\n "+mnemonic+" \r\n"))
	require.NoError(t, err)
	require.Equal(t, want, got)

	for _, content := range []string{"c0ffee", strings.Repeat("ff", 32), strings.Repeat("00", 32), strings.Repeat("abandon ", 12)} {
		_, err := service.ReadKey(write(t, content))
		require.Error(t, err)
		require.NotContains(t, err.Error(), content[:6])
	}
}

func FuzzDecode(f *testing.F) {
	f.Add("[[peer]]\nurl = 'x'\n[store]\ntags = ['a']\nother = {a = 1}")
	f.Fuzz(func(t *testing.T, document string) {
		var cfg config
		if service.Decode([]byte(document), &cfg) == nil {
			_, err := service.Encode(cfg)
			require.NoError(t, err)
		}
	})
}

func TestChainAddressesMayBeAList(t *testing.T) {
	type table struct {
		Chain struct {
			RPC      string `toml:"rpc" chain:"true"`
			GasPrice string `toml:"gas_price" chain:"true"`
		} `toml:"chain"`
	}
	var got, again table
	require.NoError(t, service.Decode([]byte("chain.rpc = ['http://a/?k=1,2', ' http://b']"), &got))
	require.Equal(t, "http://a/?k=1,2 http://b", got.Chain.RPC)
	document, err := service.Encode(got)
	require.NoError(t, err)
	require.Contains(t, string(document), "rpc = ['http://a/?k=1,2', 'http://b']")
	require.NoError(t, service.Decode(document, &again))
	require.Equal(t, got, again)

	require.ErrorContains(t, service.Decode([]byte("chain.rpc = ['a', 2]"), &got), "chain.rpc[2]: must be text")
	require.ErrorContains(t, service.Decode([]byte("chain.gas_price = ['1umsv']"), &got), "must be text")

	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	loader := service.NewLoader("test", &got, flags)
	require.NoError(t, flags.Parse([]string{"--chain-rpc", "http://c", "--chain-rpc", "d:1"}))
	require.NoError(t, loader.Load())
	require.Equal(t, "http://c d:1", got.Chain.RPC)
}
