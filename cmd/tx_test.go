package cmd

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"

	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/missive-zone/missive/app"
)

// do runs a line, and returns its standard output.
func (h *home) do(line string) string {
	h.t.Helper()
	out, err := h.feed("", line)
	require.NoError(h.t, err, line)
	return out
}

func (h *home) feed(input, line string) (string, error) {
	var out, notes syncBuffer
	args := append(parseExample(nil, "missived "+line).args, "--home", h.dir)
	err := Run(h.t.Context(), Invocation{Args: args, Stdin: strings.NewReader(input), Stdout: &out, Stderr: &notes})
	return strings.TrimSpace(out.String()), err
}

// denies runs a line that must fail with a cause, and with no stack.
func (h *home) denies(cause, line string) {
	h.t.Helper()
	_, err := h.feed("", line)
	if assert.ErrorContains(h.t, err, cause, line) {
		assert.NotRegexp(h.t, `goroutine|\.go:\d|runtime error`, err.Error())
	}
}

func (h *home) file(name, text string) string {
	path := filepath.Join(h.t.TempDir(), name)
	require.NoError(h.t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// TestTheCommandLineOfAChain shares one node, whose genesis has a vesting account.
func TestTheCommandLineOfAChain(t *testing.T) {
	h := newValidator(t)
	for _, key := range []string{"bob", "holder"} {
		h.do("keys add " + key)
	}
	h.do("genesis add-genesis-account holder 1000umsv --vesting-amount 600umsv --vesting-end-time 4000000000")
	h.do("config set app api.enabled-unsafe-cors true")
	h.do("config set app api.swagger true")
	n := h.start()
	n.reach(2)

	for _, test := range []func(*home){
		testVesting, testResult, testDryRun, testMultisig, testLedger, testExactInput, testProposalFiles, testLosses, testGrantLimits,
	} {
		name := runtime.FuncForPC(reflect.ValueOf(test).Pointer()).Name()
		t.Run(name[strings.LastIndex(name, ".test")+len(".test"):], func(t *testing.T) { test(h.in(t)) })
	}
	t.Run("REST", func(t *testing.T) { testREST(t, n) })
}

func testVesting(h *home) {
	h.do("tx bank send holder bob 400umsv -y")
	h.denies("insufficient funds", "tx bank send holder bob 1umsv -y")
}

func testResult(h *home) {
	var printed, recorded struct {
		Height, TxHash string
		Gas            string `json:"gas_used"`
		Events         []any
	}
	require.NoError(h.t, json.Unmarshal([]byte(h.do("tx bank send alice bob 30umsv -y -o json")), &printed))
	require.NoError(h.t, json.Unmarshal([]byte(h.do("query tx -o json "+printed.TxHash)), &recorded))
	require.Equal(h.t, recorded, printed)
	require.Regexp(h.t, `(?m)^height: "[1-9]`, h.do("tx bank send alice bob 30umsv -y -o text"))

	h.denies("sequence mismatch", "tx bank send alice bob 1umsv -y --gas 200000 --sequence 999")
	h.denies("sequence mismatch", "tx bank send alice bob 1umsv -y --gas 200000 --sequence 999 -b async")
	h.denies("insufficient funds", "tx bank send bob alice 999999umsv -y --gas 200000")
	doomed := h.do("tx bank send bob alice 999999umsv -y --gas 200000 -b async")
	_, err := h.feed(doomed, "query wait-tx")
	require.ErrorContains(h.t, err, "insufficient funds")
	large := h.file("batch.json", `{"payloads":[{"client_envelope":"`+strings.Repeat("AAAA", 360_000)+`"}]}`)
	h.denies("1048576", "tx ordering submit "+large+" --from alice -y")
	h.denies("1048576", "tx ordering submit "+large+" --from alice -y --gas 40000000")
}

func testDryRun(h *home) {
	before := h.do("query auth account alice")
	signed := h.file("signed.json", h.do("tx sign --from alice "+h.file("unsigned.json", h.do("tx bank send alice bob 1umsv --generate-only"))))
	for _, line := range []string{
		"tx bank send alice bob 1umsv --keyring-backend test", "tx bank send " + h.do("keys show alice -a") + " bob 1umsv",
		"tx roles pause credit --proposal --from alice", "tx broadcast " + signed,
	} {
		require.Regexp(h.t, `^gas_estimate: "\d{5,}"$`, h.do(line+" --dry-run"))
	}
	h.do("tx bank send bob alice 1umsv -y") // A block has passed.
	require.Equal(h.t, before, h.do("query auth account alice"))
}

func testMultisig(h *home) {
	h.do("keys add team --multisig alice,bob,holder --multisig-threshold 2")
	h.do("tx bank send alice team 90000000umsv -y")
	for _, from := range []string{"team", "team --gas auto", h.do("keys show team -a") + " --gas auto", "team --offline --deposit 10000000umsv --gas 900000"} {
		unsigned := h.file("unsigned.json", h.do("tx roles pause credit --proposal --generate-only --from "+from))
		parts := ""
		for _, member := range []string{"alice", "bob", "holder"} {
			parts += " " + h.file("part.json", h.do("tx sign "+unsigned+" --multisig team --from "+member))
		}
		first := " " + strings.Fields(parts)[0]
		h.denies("signatures of 2 members", "tx multisign "+unsigned+" team"+first+first)
		h.do("tx broadcast " + h.file("signed.json", h.do("tx multisign "+unsigned+" team"+parts)))
	}
	for _, transfer := range []string{"tx credit send east-1 bob 1umsv", "tx ibc-transfer transfer transfer channel-0 someone 1umsv"} {
		line := transfer + " --from team --generate-only"
		require.Equal(h.t, h.do(line), h.do(line), "a clock has started")
	}
	require.NotContains(h.t, h.do("tx credit send east-1 bob 1umsv --from team --generate-only --deadline 48h"), `"timeout_timestamp":"0"`)
}

func testExactInput(h *home) {
	for _, line := range []string{
		"tx bank send alice bob 2.750umsv", "tx bank send alice bob 1uwink,2.000umsv", "tx bank multi-send alice bob holder 2.750umsv",
		"tx staking delegate alice 2.750umsv", "tx gov deposit 1 2.750umsv", "tx bank send alice bob 1umsv --fees 2.750umsv",
		"tx ibc-transfer transfer transfer channel-0 someone 2.750umsv", "tx credit grant east-1 2.750umsv",
		"tx feegrant grant alice bob --spend-limit 2.750umsv", "tx roles pause credit --proposal --deposit 2.750umsv",
		"tx endpoint set-price 102 2.750umsv", "tx vesting create-vesting-account bob 2.750umsv 2000000000",
		"tx credit grant east-1 1e6umsv", "tx bank send alice bob 0x10umsv,1uwink",
	} {
		h.denies("not a whole amount", line+" --from alice --generate-only")
	}
	h.denies("not a whole amount", "genesis add-genesis-account bob 2.750umsv")
	for flags, cause := range map[string]string{
		"--gas 18446744073709551616": "--gas", "--gas 200k": "--gas", "--gas-prices " + strings.Repeat("9", 76) + "umsv": "--gas-prices",
		"--fees umsv": "--fees", "--gas-adjustment NaN": "--gas-adjustment", "--sign-mode amino": "--sign-mode", "-o yaml": "--output",
		"--from bob": "--from names bob", "--title Why": "needs --proposal", "--tip 1umsv": "no effect",
	} {
		h.denies(cause, "tx bank send alice bob 1umsv --generate-only "+flags)
	}
	h.denies("does not split evenly", "tx bank multi-send alice bob holder 5umsv --split -y")
	require.Contains(h.t, h.do("tx credit grant east-1 010uwink --from alice --generate-only"), `"amount":"10"`)
	require.Contains(h.t, h.do("tx registry disable-node 0100 --from alice --generate-only"), `"node_id":100`)
	assert.Contains(h.t, h.do("tx staking edit-validator --min-self-delegation 010 --from alice --generate-only"), `"min_self_delegation":"10"`)
	h.denies("leading zero", "tx staking create-validator --from bob "+h.file("validator.json", `{"min-self-delegation": "010"}`))
	h.denies("received 2", "tx staking edit-validator --details Run with care --from alice --generate-only")
	h.denies(`"1,000umsv": coin`, "tx credit grant east-1 1,000umsv --from alice --generate-only")
	one := h.do("tx bank send alice bob 1umsv --generate-only")
	h.denies("second document", "tx broadcast "+h.file("two.json", one+"\n"+one))
}

func testProposalFiles(h *home) {
	sound := fmt.Sprintf("{\n\"title\": \"Pausé\",\n\"summary\": \"Why\",\n\"deposit\": \"1000000umsv\",\n\"messages\": "+
		`[{"@type": "/missive.roles.v1.MsgPause", "signer": %q, "module": "credit"}]}`, app.Governance().String())
	line := func(text string) string {
		return "tx gov submit-proposal --from alice --generate-only --offline " + h.file("proposal.json", text)
	}
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(sound)
	require.NoError(h.t, err)
	for _, saved := range []string{wide, "\ufeff" + sound, "\r\n\r\n" + strings.ReplaceAll(sound, "\n", "\r\n") + "\r\n\x1a"} {
		require.Equal(h.t, h.do(line(sound)), h.do(line(saved)))
	}
	for _, slip := range [][3]string{
		{`"messages"`, `"mesages"`, "mesages"}, {`"module"`, `"modul"`, "modul"}, {"{\n", `{"expedite": true,`, "expedite"},
		{"{\n", `{"Title": "Other",`, `"title" is there twice`}, {"1000000umsv", "1.5umsv", "not a whole amount"},
		{"{\n", "My proposal\n{", "line 1 is not JSON"}, {`"Why"`, "“Why”", "line 3 is not JSON"}, {"]}", "]}}", "is not JSON"},
	} {
		h.denies(slip[2], line(strings.Replace(sound, slip[0], slip[1], 1)))
	}
	h.denies("websit", "tx staking create-validator --from bob "+h.file("validator.json", `{"websit": ""}`))
	h.denies("length", "tx vesting create-periodic-vesting-account bob --from alice "+h.file("periods.json", `{"periods": [{"length": 1}]}`))
}

func testLosses(h *home) {
	nobody := sdk.AccAddress(make([]byte, 20)).String()
	for line, cause := range map[string]string{
		"tx bank send alice " + app.Governance().String() + " 1umsv": "governance's account",
		"tx credit send east-1 " + nobody + " 1umsv":                 "no key has",
		"tx bank send alice bob 1umsv --gas-prices 20000umsv":        "none of it would come back",
		"tx gov cancel-proposal 1":                                   "forfeits",
		"tx vesting create-vesting-account bob 1umsv 2000000000000":  "over 100 years",
		"tx vesting create-vesting-account bob 1umsv 86400":          "nothing would be locked",
		"tx vesting create-periodic-vesting-account bob " + h.file("periods.json", `{"start_time": 2000000000, "periods": [{"coins": "1umsv", "length_seconds": 86400000000}]}`): "over 100 years",
		"tx vesting create-permanent-locked-account " + nobody + " 1umsv":               "no key has",
		"tx distribution community-pool-spend-proposal " + nobody + " 1umsv --proposal": "no key has",
		"tx queue withdraw-deposit east-1 1umsv " + nobody:                              "no key has",
		"tx credit resolve-credit east-1 1uwink":                                        "written off",
	} {
		h.denies(cause, line+" --from alice --generate-only")
		h.do(line + " --from alice --generate-only --allow-loss")
	}
}

func testGrantLimits(h *home) {
	const generic, fees, rest = "tx authz grant bob generic --msg-type /cosmos.bank.v1beta1.MsgSend", "tx feegrant grant alice bob", " --from alice --generate-only"
	for line, cause := range map[string]string{
		generic + " --spend-limit 5umsv":                              "would not keep to --spend-limit",
		generic + " --allow-list " + app.Governance().String():        "would not keep to --allow-list",
		"tx authz grant bob send --spend-limit 5umsv --allow-list ''": "no limit at all",
		fees + " --spend-limit 0umsv":                                 "no limit at all",
		fees + " --spend-limit ''":                                    "no limit at all",
		fees + " --expiration ''":                                     "no limit at all",
		fees + " --period 18446744074 --period-limit 5umsv":           "--period",
	} {
		h.denies(cause, line+rest)
	}
	h.do(generic + " --expiration 4000000000" + rest)
	h.do(fees + " --spend-limit 5umsv --expiration 2100-01-01T00:00:00Z --allowed-messages /cosmos.bank.v1beta1.MsgSend --period 60 --period-limit 1umsv" + rest)
}

func testREST(t *testing.T, n *node) {
	require.Contains(t, n.get("/cosmos/gov/v1beta1/proposals"), "MsgPause")
	require.Contains(t, n.get("/cosmos/mint/v1beta1/inflation"), "0.000")
	require.Contains(t, n.get("/swagger/"), "swagger.yaml")

	// page returns one key's values in a page of a list, and the key of the next.
	page := func(route, key string) (values []string, next string) {
		body := n.get(route)
		for _, match := range regexp.MustCompile(`"`+key+`":"(\w+)"`).FindAllStringSubmatch(body, -1) {
			values = append(values, match[1])
		}
		if match := regexp.MustCompile(`"next_key":"([^"]+)"`).FindStringSubmatch(body); match != nil {
			next = url.QueryEscape(match[1])
		}
		return values, next
	}
	const txs = "/cosmos/tx/v1beta1/txs?events=tx.height%3E0"
	all, _ := page(txs, "txhash")
	require.Greater(t, len(all), 7)
	first, next := page(txs+"&pagination.limit=3&pagination.offset=1", "txhash")
	second, _ := page(txs+"&pagination.limit=3&pagination.key="+next, "txhash")
	require.Equal(t, all[1:7], slices.Concat(first, second))
	last, _ := page(txs+"&pagination.limit=1&pagination.reverse=true", "txhash")
	require.Equal(t, all[len(all)-1:], last)
	heights, _ := page(txs, "height")
	for asked, count := range map[string]int{"reverse=true": 1, "count_total=true": 1, "offset=1": 0} {
		notes := regexp.MustCompile(`"memo"`).FindAllString(n.get("/cosmos/tx/v1beta1/txs/block/"+heights[0]+"?pagination."+asked), -1)
		assert.Len(t, notes, count, asked)
	}
	validators, _ := page("/cosmos/base/tendermint/v1beta1/validatorsets/latest?pagination.offset=1", "address")
	require.Empty(t, validators)

	ask := func(method, route string, header http.Header) http.Response {
		request, err := http.NewRequestWithContext(context.Background(), method, "http://"+n.rest+route, nil)
		require.NoError(t, err)
		request.Header = header
		response, err := web.Do(request)
		require.NoError(t, err)
		require.NoError(t, response.Body.Close())
		return *response
	}
	const supply, height = "/cosmos/bank/v1beta1/supply", "x-cosmos-block-height"
	origin := []string{"https://wallet.example"}
	allowed := ask(http.MethodOptions, supply, http.Header{"Origin": origin, "Access-Control-Request-Method": {"GET"}, "Access-Control-Request-Headers": {height}})
	require.Equal(t, height, allowed.Header.Get("Access-Control-Allow-Headers"))
	answer := ask(http.MethodGet, supply, http.Header{"Origin": origin, height: {"2"}}).Header
	require.Equal(t, "2", answer.Get(height))
	require.Contains(t, strings.ToLower(answer.Get("Access-Control-Expose-Headers")), height)

	var document struct{ Paths map[string]map[string]any }
	require.NoError(t, json.Unmarshal([]byte(n.get("/openapi.json")), &document))
	for _, route := range []string{"/cosmos/tx/v1beta1/txs", "/ibc/core/client/v1/client_states", "/missive/credit/v1/claims/{address}", supply} {
		require.Contains(t, document.Paths, route)
	}
	for route, methods := range document.Paths {
		for method := range methods {
			filled := regexp.MustCompile(`\{.*?\}`).ReplaceAllString(route, "1")
			assert.NotEqual(t, http.StatusNotImplemented, ask(strings.ToUpper(method), filled, http.Header{}).StatusCode, route)
		}
	}
}

func TestAFullMempoolIsAnError(t *testing.T) {
	h := newValidator(t)
	h.do("keys add bob")
	h.do("genesis add-genesis-account bob 1000umsv")
	n := h.start()
	n.reach(2)
	n.stop()
	h.do("config set config mempool.size 1")
	h.do("config set config consensus.timeout_commit 1h")
	h.start().reach(2)
	h.do("tx bank send bob alice 1umsv -y -b async")
	h.denies("mempool is full", "tx bank send alice bob 1umsv -y")
}
