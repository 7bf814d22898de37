package cmd

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/client/chain"
)

func TestAPhraseReadsTheSameHoweverItIsSpaced(t *testing.T) {
	const long = "legal winner thank year wave sausage worth useful legal winner thank year wave sausage worth useful legal winner thank year wave sausage worth title"
	h := newHome(t)
	for _, phrase := range []string{somePhrase, long} {
		key, err := chain.KeyFromMnemonic(phrase)
		require.NoError(t, err)
		last := strings.LastIndex(phrase, " ")
		for _, text := range []string{
			phrase, phrase + " \r\n", "\ufeff\n" + strings.ToUpper(phrase), strings.ReplaceAll(phrase, " ", "\r\n"), strings.ReplaceAll(phrase, " ", "\t "),
			strings.ReplaceAll(phrase, " ", ",\u00a0"), strings.Replace(phrase, "thank year wave sausage worth useful legal winner thank year ", "thank year wave sausage worth useful legal winner thank year\n", 1),
			phrase[:last] + "\n" + phrase[last:], "# mine\n1. " + strings.ReplaceAll(phrase, " ", "\n2. "),
			inTwoColumns(phrase), strings.ReplaceAll(phrase, " ", ","),
		} {
			shown, _ := try(t.Context(), nil, "keyfile", "show", h.file("phrase.txt", text))
			assert.Contains(t, shown, chain.Address(key), "%q in a key file", text)
			for _, source := range []string{"", " --source " + h.file("phrase.txt", text)} {
				out, err := h.feed(text, "keys add again --recover --dry-run"+source)
				require.NoError(t, err, "%q%s", text, source)
				require.Contains(t, out, chain.Address(key))
			}
		}
	}
}

// inTwoColumns is a phrase as it is copied from a wallet's screen.
func inTwoColumns(phrase string) (text string) {
	words := strings.Fields(phrase)
	for i, half := 0, len(words)/2; i < half; i++ {
		text += fmt.Sprintf("%d. %s\t%d. %s\n", i+1, words[i], half+i+1, words[half+i])
	}
	return text
}

func TestAKeyIsTheOneThatItsFlagsDescribe(t *testing.T) {
	h := newHome(t)
	h.do("keys add alice")
	h.do("keys add bob")
	const team = "keys add team --multisig alice,bob --multisig-threshold 2 --output json"
	rehearsed := h.do(team + " --dry-run")
	h.denies("not a valid name", "keys show team")
	assert.Equal(t, h.do(team), rehearsed)
	h.denies("needs its members", "keys add one --multisig-threshold 2")
	h.denies("give one", "keys add two --multisig alice,bob --pubkey '"+h.do("keys show alice -p")+"'")
	h.denies("--index is 1", `keys add three --index 1 --hd-path "m/44'/118'/0'/0/0"`)
	h.do(`keys add four --coin-type 118 --hd-path "m/44'/118'/0'/0/0"`)
}

func TestAGenesisAccountThatShouldVestDoes(t *testing.T) {
	h := newHome(t)
	h.do("keys add bob")
	const add, vesting = "genesis add-genesis-account bob 1000umsv ", "--vesting-amount 600umsv --vesting-end-time "
	for flags, cause := range map[string]string{
		"--vesting-end-time 4000000000": "nothing would be locked", vesting + "86400": "seconds since 1970", vesting + "4000000000000": "seconds since 1970",
	} {
		h.denies(cause, add+flags)
	}
	account := `{"address": "` + h.do("keys show bob -a") + `", "coins": [{"denom": "umsv", "amount": "5"}]`
	for text, cause := range map[string]string{account + "}," + account + "}": "listed twice", account + `, "vesting_end": 4000000000}`: "nothing would be locked"} {
		h.denies(cause, "genesis bulk-add-genesis-account "+h.file("accounts.json", "["+text+"]"))
	}
	h.do(add + "--append")
	h.denies("cannot vest", add+vesting+"4000000000 --append")
}

func TestAPassphraseMayFollowAPhrase(t *testing.T) {
	key, err := chain.KeyFromMnemonic(somePhrase)
	require.NoError(t, err)
	out, err := newHome(t).feed(somePhrase+strings.Repeat("\ncorrect horse winner", 2), "keys add again --recover --keyring-backend file")
	require.NoError(t, err)
	require.Contains(t, out, chain.Address(key))
}

func TestNoErrorRepeatsAPhrase(t *testing.T) {
	h := newHome(t)
	for _, call := range [][2]string{
		{strings.Replace(somePhrase, "sausage", "sausagee", 1), "keys add new --recover"},
		{strings.Replace(somePhrase, "yellow", "sausage", 1), "keys add new --recover"},
		{somePhrase + " sausage", "keys add new --recover"},
		{"", "keys add new --recover --source '" + somePhrase + "'"},
		{"", "keys show '" + somePhrase + "'"},
	} {
		_, err := h.feed(call[0], call[1])
		require.Error(t, err, call)
		require.NotRegexp(t, "legal|sausage|yellow", err.Error())
	}
}

func TestAKeyIsNotLostByAccident(t *testing.T) {
	h := newHome(t)
	h.do("keys add alice")
	address := h.do("keys show alice -a")
	_, err := h.feed("y\n", "keys add alice --multisig nobody")
	require.ErrorContains(t, err, "nobody")
	_, err = h.feed("n\n", "keys delete alice")
	require.ErrorContains(t, err, "was kept")
	h.denies("key not found", "keys delete alice nobody -y")
	h.denies("needs --recover", "keys add bob --source "+h.file("phrase.txt", somePhrase))
	require.Equal(t, address, h.do("keys show alice -a"))

	validator := h.do("comet show-validator")
	_, err = h.feed(somePhrase, "init again --recover")
	require.ErrorContains(t, err, "--overwrite")
	require.Equal(t, validator, h.do("comet show-validator"))
}

func TestConfigSetChangesOneValue(t *testing.T) {
	h := newHome(t)
	read := func() string {
		text, err := os.ReadFile(h.path("config", "config.toml"))
		require.NoError(t, err)
		return string(text)
	}
	before := read()
	h.do("config set config mempool.size 77")
	for line, cause := range map[string]string{
		"config mempool.sise 1": `did you mean "mempool.size"`, "config mempool.size many": "same kind", "config mempool 1": "a table",
		"config consensus.timeout_commit soon": "timeout_commit", "app minimum-gas-prices free": "cannot be", "client output yaml": "one of",
		"client node ftp://node": "cannot be", "client gas 200k": "cannot be", "client fees some": "cannot be",
	} {
		h.denies(cause, "config set "+line)
	}
	require.Equal(t, strings.Replace(before, "\nsize = 5000\n", "\nsize = 77\n", 1), read())

	for _, set := range [][3]string{
		{"config moniker", `'a "b" \ # c'`, `"a \"b\" \\ # c"`}, {"config rpc.cors_allowed_origins", "a,b", `["a","b"]`},
		{"app telemetry.global-labels", `'[["a","b"]]'`, `[["a","b"]]`}, {"client gas-prices", "0.1umsv", `"0.1umsv"`},
	} {
		h.do("config set " + set[0] + " " + set[1])
		require.Equal(t, set[2], h.do("config get "+set[0]))
	}
}
