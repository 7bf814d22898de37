// Package faucet gives a testnet's tokens to whoever asks, within limits for each
// account, for each client and in total. It takes CosmJS's faucet requests.
package faucet

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/cosmos/cosmos-sdk/crypto/keys/secp256k1"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/bech32"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/services/internal/ratelimit"
	"github.com/missive-zone/missive/services/service"
)

const (
	maxRequestBytes = 4 << 10
	readTimeout     = 10 * time.Second
	sendTimeout     = time.Minute
	// One client may make this many requests of any outcome: a second, and at once.
	requestRate, requestBurst = 1, 20
)

// Request is the body of POST /credit. Either of ChainID and Denom chooses the chain.
type Request struct {
	Address string `json:"address"`
	ChainID string `json:"chain_id,omitempty"`
	Denom   string `json:"denom,omitempty"`
}

// Receipt is the answer to a request that was granted. Any other is one line of text.
type Receipt struct {
	ChainID string `json:"chain_id"`
	Amount  string `json:"amount"`
	TxHash  string `json:"tx_hash"`
}

// tap is the faucet's account on one chain.
type tap struct {
	*chain.Signer
	coins sdk.Coins
}

type faucet struct {
	cfg      Config
	log      *slog.Logger
	taps     []tap
	ledger   *ledger
	rates    *ratelimit.Limiter
	requests *prometheus.CounterVec
}

// Run serves the faucet until ctx ends.
func Run(ctx context.Context, cfg Config, rt *service.Runtime) error {
	secret, err := service.ReadKey(cfg.KeyFile)
	if err != nil {
		return err
	}
	f := &faucet{cfg: cfg, log: rt.Log, rates: ratelimit.New(requestRate, requestBurst)}
	for _, served := range cfg.Chains {
		client, err := chain.SettingsOf(served).Open()
		if err != nil {
			return fmt.Errorf("%s: %w", served.ID, err)
		}
		defer client.Close()
		client.SetLogger(rt.Log)
		t := tap{Signer: client.NewSigner(&secp256k1.PrivKey{Key: secret})}
		if t.coins, err = served.grant(); err != nil {
			return err
		}
		f.taps = append(f.taps, t)
		rt.ReadyWhen(served.ID, t.able)
	}
	// The port comes first: it keeps a second faucet away from the ledger.
	listener, err := service.Listen(cfg.Listen)
	if err != nil {
		return fmt.Errorf("listen: %w", err)
	}
	defer listener.Close()
	if f.ledger, err = openLedger(cfg); err != nil {
		return err
	}
	f.requests = promauto.With(rt.Metrics).NewCounterVec(prometheus.CounterOpts{Name: "missive_faucet_requests_total", Help: "Requests for tokens, by status."}, []string{"code"})

	mux := http.NewServeMux()
	mux.HandleFunc("POST /credit", f.credit)
	mux.HandleFunc("OPTIONS /credit", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Access-Control-Allow-Headers", "content-type")
	})
	mux.HandleFunc("GET /{$}", f.describe)
	rt.Log.Info("serving", "url", "http://"+listener.Addr().String(), "account", f.taps[0].Address())
	return service.Serve(ctx, listener, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Access-Control-Allow-Origin", "*")
		mux.ServeHTTP(w, r)
	}))
}

// able returns why the tap could not give a grant now.
func (t tap) able(ctx context.Context) error {
	if err := t.Client().Health(ctx); err != nil {
		return err
	}
	for _, coin := range t.coins {
		held, err := banktypes.NewQueryClient(t.Client()).Balance(ctx, &banktypes.QueryBalanceRequest{Address: t.Address(), Denom: coin.Denom})
		if err != nil {
			return err
		}
		if held.Balance.Amount.LTE(coin.Amount) {
			return fmt.Errorf("the faucet has run dry: send tokens to %s", t.Address())
		}
	}
	return t.Health(ctx)
}

func (f *faucet) describe(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	for _, t := range f.taps {
		fmt.Fprintf(w, "%s: %s\n", t.Client().ChainID(), t.coins)
	}
	fmt.Fprintln(w, `POST {"address": "msv1...", "chain_id": "..."} to /credit, or run: missived faucet request URL ADDRESS`)
}

func (f *faucet) credit(w http.ResponseWriter, r *http.Request) {
	receipt, status, err := f.serve(w, r)
	f.requests.WithLabelValues(strconv.Itoa(status)).Inc()
	if limit, met := errors.AsType[*limitError](err); met {
		w.Header().Set("Retry-After", strconv.Itoa(int(time.Until(limit.until).Seconds())+1))
	}
	if err != nil {
		http.Error(w, err.Error(), status)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(receipt) // It fails only when the client has gone.
}

func (f *faucet) serve(w http.ResponseWriter, r *http.Request) (_ Receipt, status int, _ error) {
	client := f.clientOf(r)
	if !f.rates.Allow(client, 1) {
		return Receipt{}, http.StatusTooManyRequests, errors.New("too many requests; wait a few seconds")
	}
	var request Request
	_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(readTimeout)) // A plain server's writer has it.
	if err := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxRequestBytes)).Decode(&request); err != nil {
		return Receipt{}, http.StatusBadRequest, errors.New(`the request must be JSON of up to 4 KiB, such as {"address": "msv1..."}`)
	}
	t, account, err := f.parse(request)
	if err != nil {
		return Receipt{}, http.StatusBadRequest, err
	}
	// A client that leaves does not take its grant back.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(r.Context()), sendTimeout)
	defer cancel()
	g := grant{Time: time.Now().UTC(), Chain: t.Client().ChainID(), Account: account, Client: client}
	if err := t.able(ctx); err != nil {
		f.log.Warn("cannot give tokens", "chain", g.Chain, "error", err)
		return Receipt{}, http.StatusServiceUnavailable, fmt.Errorf("the faucet has no tokens on %s, or cannot reach it; tell its operator", g.Chain)
	}
	if err := f.ledger.take(g); errors.As(err, new(*limitError)) {
		return Receipt{}, http.StatusTooManyRequests, err
	} else if err != nil {
		f.log.Error("cannot record a grant", "error", err)
		return Receipt{}, http.StatusServiceUnavailable, errors.New("the faucet cannot write to its disk; tell its operator")
	}
	result, err := t.Send(ctx, &banktypes.MsgSend{FromAddress: t.Address(), ToAddress: account, Amount: t.coins})
	if refusal, refused := errors.AsType[*chain.TxError](err); refused {
		if err := f.ledger.giveBack(g); err != nil {
			f.log.Error("cannot forget a grant", "error", err)
		}
		return Receipt{}, http.StatusUnprocessableEntity, fmt.Errorf("%s refused the grant: %w", g.Chain, refusal)
	} else if err != nil {
		f.log.Warn("a grant has no result", "chain", g.Chain, "error", err)
		return Receipt{}, http.StatusGatewayTimeout, fmt.Errorf("%s has not confirmed the grant, which may still arrive", g.Chain)
	}
	return Receipt{ChainID: g.Chain, Amount: t.coins.String(), TxHash: result.Hash.String()}, http.StatusOK, nil
}

// parse returns a request's tap, and its address in the one spelling that the limits count.
func (f *faucet) parse(r Request) (tap, string, error) {
	prefix, address, err := bech32.DecodeAndConvert(strings.TrimSpace(r.Address))
	if err != nil || prefix != chain.AddressPrefix || len(address) != 20 && len(address) != 32 {
		return tap{}, "", fmt.Errorf("%.100q is not an address that starts with %s1", r.Address, chain.AddressPrefix)
	}
	var offers []string
	for _, t := range f.taps {
		id := t.Client().ChainID()
		if (r.ChainID == "" || r.ChainID == id) && (r.Denom == "" || slices.Contains(t.coins.Denoms(), r.Denom)) {
			account, err := bech32.ConvertAndEncode(prefix, address)
			return t, account, err
		}
		offers = append(offers, fmt.Sprintf("%s on %s", t.coins, id))
	}
	return tap{}, "", fmt.Errorf("the faucet gives only %s", strings.Join(offers, ", and "))
}

// clientOf names the last hop that is no listed proxy. What stands before that is the client's own invention.
func (f *faucet) clientOf(r *http.Request) string {
	remote, _ := netip.ParseAddrPort(r.RemoteAddr) // The listener is TCP.
	address := remote.Addr().Unmap().WithZone("")
	for _, hop := range slices.Backward(strings.Split(strings.Join(r.Header.Values("X-Forwarded-For"), ","), ",")) {
		named, err := netip.ParseAddr(strings.TrimSpace(hop))
		if err != nil || !slices.ContainsFunc(f.cfg.Proxies, func(p netip.Prefix) bool { return p.Contains(address) }) {
			break
		}
		address = named.Unmap().WithZone("")
	}
	return ratelimit.Name(address)
}
