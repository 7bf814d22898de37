package gateway

import (
	"context"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cockroachdb/pebble/vfs"
	"github.com/go-jose/go-jose/v4"
	"github.com/golang-jwt/jwt/v5"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/services/node/store/pebblestore"
	"github.com/missive-zone/missive/testutil/payloads"
)

func from(t *testing.T, ip, authorization string) context.Context {
	ctx := peer.NewContext(t.Context(), &peer.Peer{Addr: &net.TCPAddr{IP: net.ParseIP(ip), Port: 1}})
	if authorization == "" {
		return ctx
	}
	return metadata.NewIncomingContext(ctx, metadata.Pairs("authorization", authorization))
}

func tempFile(t *testing.T, text []byte) string {
	path := filepath.Join(t.TempDir(), "file")
	require.NoError(t, os.WriteFile(path, text, 0o600))
	return path
}

func mint(method jwt.SigningMethod, key any, id string, edits jwt.MapClaims) string {
	claims := jwt.MapClaims{"iss": "ours", "aud": "chat", "sub": "user", "exp": time.Now().Add(time.Hour).Unix()}
	for name, value := range edits {
		if claims[name] = value; value == nil {
			delete(claims, name)
		}
	}
	token := jwt.NewWithClaims(method, claims)
	token.Header["kid"] = id
	return "Bearer " + payloads.Must(token.SignedString(key))
}

func newIssuerKey() *ecdsa.PrivateKey {
	return payloads.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
}

func TestOnlyTheIssuersTokensForThisGatewayPass(t *testing.T) {
	key, es := newIssuerKey(), jwt.SigningMethodES256
	public := pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: payloads.Must(x509.MarshalPKIXPublicKey(key.Public()))})
	secret := strings.Repeat("s", minSecretLength)
	a := payloads.Must(newAccess(Config{RateLimit: RateLimit{Burst: 1}, Clients: []Client{
		{Name: "app", Issuer: "ours", Audience: "chat", KeysFile: tempFile(t, []byte("\ufeff"+strings.ReplaceAll(string(public), "\n", " \r\n"))), PerSecond: 1e-6},
		{Name: "partner", Issuer: "theirs", Audience: "chat", Secret: secret},
	}}, nil))
	extended := jwt.NewWithClaims(es, jwt.MapClaims{"iss": "ours", "aud": "chat", "sub": "bound", "exp": time.Now().Add(time.Hour).Unix()})
	extended.Header["crit"], extended.Header["device"] = []string{"device"}, "phone"
	for refusal, token := range map[string]string{
		"critical extension":          payloads.Must(extended.SignedString(key)),
		"expired at":                  mint(es, key, "", jwt.MapClaims{"exp": time.Now().Add(-time.Minute).Unix()}),
		"has no expiry":               mint(es, key, "", jwt.MapClaims{"exp": nil}),
		"not valid yet":               mint(es, key, "", jwt.MapClaims{"nbf": time.Now().Add(time.Minute).Unix()}),
		"another audience":            mint(es, key, "", jwt.MapClaims{"aud": []string{"billing"}}),
		"another issuer":              mint(es, key, "", jwt.MapClaims{"iss": nil}),
		"needs a subject":             mint(es, key, "", jwt.MapClaims{"sub": nil}),
		"more than 8192":              mint(es, key, "", jwt.MapClaims{"padding": strings.Repeat("x", maxJWTBytes)}),
		"signature":                   mint(jwt.SigningMethodNone, jwt.UnsafeAllowNoneSignatureType, "", nil),
		"issuer's signature":          mint(es, newIssuerKey(), "", nil),
		"its issuer's signature":      mint(jwt.SigningMethodHS256, public, "", nil),
		"bear its issuer's signature": mint(jwt.SigningMethodHS256, []byte(secret), "", nil),
		"is no JWT":                   "a.b.c",
	} {
		_, err := a.admit(from(t, "192.0.2.1", token), 1)
		require.Equal(t, codes.Unauthenticated, status.Code(err), refusal)
		require.ErrorContains(t, err, refusal)
	}
	require.Equal(t, "partner", payloads.Must(a.admit(from(t, "192.0.2.1", mint(jwt.SigningMethodHS256, []byte(secret), "", jwt.MapClaims{"iss": "theirs"})), 1)).name)

	// The rate is each subject's, whichever token and address it comes with.
	require.Equal(t, "user", payloads.Must(a.admit(from(t, "192.0.2.1", mint(es, key, "", nil)), 1)).subject)
	_, err := a.admit(from(t, "192.0.2.2", mint(es, key, "", nil)), 1)
	require.Equal(t, codes.ResourceExhausted, status.Code(err))
	payloads.Must(a.admit(from(t, "192.0.2.1", mint(es, key, "", jwt.MapClaims{"sub": "other", "aud": []string{"billing", "chat"}})), 1))
}

func TestKeysAtAURLAreRotatedAndOutlastItsOutage(t *testing.T) {
	var (
		served  atomic.Pointer[jose.JSONWebKeySet]
		fetches atomic.Int32
	)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if fetches.Add(1); served.Load() == nil || json.NewEncoder(w).Encode(served.Load()) != nil {
			w.WriteHeader(http.StatusBadGateway)
		}
	}))
	defer server.Close()
	a := payloads.Must(newAccess(Config{Clients: []Client{{Name: "app", Issuer: "ours", Audience: "chat", KeysURL: server.URL}}}, nil))
	keys := a.issuers[0].keys
	pass := func(d time.Duration) { keys.last.Store(&keyFetch{keys.last.Load().at.Add(-d), keys.last.Load().err}) }
	answer := func(token string) codes.Code {
		_, err := a.identify(from(t, "192.0.2.1", token))
		return status.Code(err)
	}
	first, second := newIssuerKey(), ed25519.NewKeyFromSeed(payloads.Random(32))
	old, renewed := mint(jwt.SigningMethodES256, first, "1", nil), mint(jwt.SigningMethodEdDSA, second, "2", nil)
	require.Equal(t, codes.Unavailable, answer(old))

	served.Store(&jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{KeyID: "1", Key: first.Public()}}})
	pass(keysRetry)
	require.Equal(t, codes.OK, answer(old))
	for range 10 {
		require.Equal(t, codes.Unauthenticated, answer(renewed))
	}
	require.EqualValues(t, 2, fetches.Load(), "made-up key ids draw no more requests")

	served.Store(&jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{KeyID: "2", Key: second.Public()}}})
	pass(keysRetry)
	require.Equal(t, codes.OK, answer(renewed))
	require.Equal(t, codes.Unauthenticated, answer(old), "its key was withdrawn")

	served.Store(nil)
	pass(keysFresh)
	require.ErrorContains(t, keys.refresh(t.Context(), keysFresh), "502")
	require.Equal(t, codes.OK, answer(renewed))

	served.Store(&jose.JSONWebKeySet{Keys: []jose.JSONWebKey{}})
	pass(keysFresh)
	require.NoError(t, keys.refresh(t.Context(), keysFresh))
	require.Equal(t, codes.Unauthenticated, answer(renewed), "the last key was withdrawn")
}

func TestKeysFileWithADamagedKeyIsRefused(t *testing.T) {
	public := newIssuerKey().Public()
	block := string(pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: payloads.Must(x509.MarshalPKIXPublicKey(public))}))
	set := `{"keys":[` + string(payloads.Must(json.Marshal(jose.JSONWebKey{Key: public}))) + `,{"kty":"ec"}]}`
	for refusal, text := range map[string]string{"key 2": set, "1 of its 2 blocks": block + strings.Replace(block, "M", "?", 1)} {
		_, err := readKeys(tempFile(t, []byte(text)))
		require.ErrorContains(t, err, refusal)
	}
	require.Len(t, payloads.Must(parseKeys([]byte(set))).keys, 1, "an issuer may serve kinds that the gateway does not know")
}

func TestReloadTakesNoKeysURLThatFails(t *testing.T) {
	key := newIssuerKey()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/keys" || json.NewEncoder(w).Encode(jose.JSONWebKey{Key: key.Public()}) != nil {
			w.WriteHeader(http.StatusNotFound)
		}
	}))
	defer server.Close()
	at := func(path string) Config {
		return Config{Clients: []Client{{Name: "app", Issuer: "ours", Audience: "chat", KeysURL: server.URL + path}}}
	}
	g := &gateway{cfg: at("/keys"), log: slog.New(slog.DiscardHandler)}
	g.access.Store(payloads.Must(newAccess(g.cfg, nil)))
	r := &reloader{gateway: g, reread: func(into any) error { *into.(*Config) = at("/kyes"); return nil }}
	require.NoError(t, r.look(t.Context()))
	require.ErrorContains(t, r.look(t.Context()), `keys_url of client "app": it answered with status 404`)
	payloads.Must(g.access.Load().identify(from(t, "192.0.2.1", mint(jwt.SigningMethodES256, key, "", nil))))
}

func TestReloadKeepsCountsAndNeverOpensTheGatewayByAccident(t *testing.T) {
	file := Config{RateLimit: RateLimit{PerSecond: 1e-6, Burst: 1}, Clients: []Client{{Name: "web", Token: "first"}}}
	g := &gateway{cfg: file, log: slog.New(slog.DiscardHandler)}
	g.access.Store(payloads.Must(newAccess(file, nil)))
	r := &reloader{gateway: g, reread: func(into any) error { *into.(*Config) = file; return nil }}
	answer := func(token string) codes.Code {
		_, err := g.access.Load().admit(from(t, "192.0.2.1", token), 1)
		return status.Code(err)
	}
	require.Equal(t, codes.OK, answer("first"))

	file.Clients = []Client{{Name: "web", Token: "second"}, {Name: "bot", Token: "third"}}
	require.NoError(t, r.look(t.Context()))
	require.Equal(t, codes.Unauthenticated, answer("third"), "the file may still be growing")
	require.NoError(t, r.look(t.Context()))
	require.Equal(t, []codes.Code{codes.Unauthenticated, codes.ResourceExhausted, codes.OK}, []codes.Code{answer("first"), answer("second"), answer("third")})

	for refusal, clients := range map[string][]Client{"open the gateway": nil, "keys_file": {{Name: "app", Issuer: "ours", KeysFile: tempFile(t, []byte("{"))}}} {
		file.Clients = clients
		require.NoError(t, r.look(t.Context()))
		require.ErrorContains(t, r.look(t.Context()), refusal)
		require.Equal(t, codes.Unauthenticated, answer(""))
	}
	file.Clients, file.Anonymous.Allow = nil, true
	require.NoError(t, r.look(t.Context()))
	require.NoError(t, r.look(t.Context()))
	require.Equal(t, codes.OK, answer(""))
}

func TestBudgetIsEachSubjectsForADayOnAllServers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		shared := payloads.Must(pebblestore.Open("data", pebblestore.Options{FS: vfs.NewMem(), CacheBytes: 1 << 20}))
		defer shared.Close()
		one, other := newBudgets(), newBudgets()
		one.store, other.store = shared, shared
		app := &client{name: "app", budget: 10}
		user, neighbour := caller{client: app, subject: "user"}, caller{client: app, subject: "neighbour"}
		refusal := func(b *budgets, c caller, estimate float64) string {
			release, err := b.reserve(t.Context(), c, estimate)
			if err == nil {
				release()
			}
			return status.Convert(err).Message()
		}
		release := payloads.Must(one.reserve(t.Context(), user, 6))
		require.Contains(t, refusal(one, user, 6), "under way")
		one.charge(user, 7)
		release()
		require.Empty(t, refusal(one, user, 3))
		require.Empty(t, refusal(other, user, 4))
		require.Contains(t, refusal(one, neighbour, 11), "a whole daily budget")

		require.NoError(t, one.save(t.Context()))
		time.Sleep(budgetSync)
		for _, b := range []*budgets{one, other} {
			require.Equal(t, "the daily budget of 10 is used up until 2000-01-02T00:00:00Z", refusal(b, user, 4))
			require.Empty(t, refusal(b, neighbour, 10))
		}
		time.Sleep(2 * day)
		require.Empty(t, refusal(other, user, 10))
		payloads.Must(one.prune(t.Context()))
		require.Empty(t, payloads.Must(shared.Scan(t.Context(), []byte(spentPrefix), nil, 1)))
	})
}

func TestDaysLeftFollowTheLastHour(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPurse(prometheus.NewRegistry(), "deposit")
		require.Equal(t, "unknown", daysLeft(p.status()))
		p.set(14_400, "umsv")
		p.spend("app", 1e6)
		for range 2 * rateMinutes {
			time.Sleep(time.Minute)
			p.spend("app", 1)
		}
		require.Equal(t, "10.0", daysLeft(p.status()))
	})
}

func TestInboxListReadsHoweverItWasSaved(t *testing.T) {
	id, address := strings.Repeat("ab", 32), "0x"+strings.Repeat("Cd", 20)
	want := payloads.Must(parseInboxes(id + "\n" + address))
	require.Len(t, want, 3)
	for _, text := range []string{"Inbox;Name\r\n\r\n\"" + id + "\";one\r\n ;\r\n" + address + ";two", "# ours\n  0X" + strings.ToUpper(id) + " # one\r" + address + "\t\n"} {
		require.Equal(t, want, payloads.Must(parseInboxes(text)))
	}
	_, err := parseInboxes(id + "\n" + id[1:])
	require.ErrorContains(t, err, "line 2")
	_, err = parseInboxes("alice," + address)
	require.ErrorContains(t, err, "line 1", "a row that holds an address is no title")
}

func FuzzAccessFiles(f *testing.F) {
	f.Add("0x" + strings.Repeat("cd", 20))
	f.Add(`{"keys":[{"kty":"OKP","crv":"Ed25519","x":"` + strings.Repeat("A", 43) + `"}]}`)
	f.Fuzz(func(t *testing.T, text string) {
		list, _ := parseInboxes(text)
		for id := range list {
			require.Len(t, id, inboxIDBytes)
		}
		if set, err := parseKeys([]byte(text)); err == nil {
			require.NotEmpty(t, set.named(""))
		}
	})
}
