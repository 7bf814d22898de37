package gateway

import (
	"errors"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strings"
)

// minSecretLength is what HS256 asks of its key (RFC 7518, section 3.2).
const minSecretLength = 32

// Client is a holder of one token, or all the users to whom an issuer gives JWTs.
type Client struct {
	Name        string  `toml:"name" comment:"Its name in metrics."`
	Token       string  `toml:"token" comment:"The secret that it sends as \"authorization: Bearer TOKEN\". Leave it out for JWTs."`
	PerSecond   float64 `toml:"per_second" comment:"Replaces rate_limit.per_second for this client, or for each subject of its JWTs, unless it is 0."`
	DailyBudget uint64  `toml:"daily_budget" comment:"What it, or each subject, may cost in a UTC day: fees and gas, in the chain's smallest coin. 0 means no limit."`
	Issuer      string  `toml:"issuer" comment:"The iss of its JWTs. They also need aud, sub and exp, and one of keys_file, keys_url and secret."`
	Audience    string  `toml:"audience" comment:"The aud that names this gateway."`
	KeysFile    string  `toml:"keys_file" path:"true" comment:"The issuer's public keys, as a JWKS or in PEM."`
	KeysURL     string  `toml:"keys_url" comment:"The https URL of its JWKS."`
	Secret      string  `toml:"secret" comment:"Its shared key for HS256, HS384 or HS512."`
}

// Anonymous says what a caller without a token may do. Each IPv4 address or IPv6 /64 counts for itself.
type Anonymous struct {
	Allow       bool    `toml:"allow" comment:"Serve such callers although there are clients."`
	PerSecond   float64 `toml:"per_second" comment:"Replaces rate_limit.per_second for them, unless it is 0."`
	DailyBudget uint64  `toml:"daily_budget" comment:"What one address may cost in a UTC day: fees and gas, in the chain's smallest coin. 0 means no limit."`
	InboxesFile string  `toml:"inboxes_file" path:"true" comment:"The inboxes that they may register or change: an inbox id or an owner's 0x address on each line. Empty allows any."`
}

func (c Config) servesAnybody() bool { return len(c.Clients) == 0 || c.Anonymous.Allow }

func (c Config) validateAccess() error {
	switch {
	case !isRate(c.Anonymous.PerSecond):
		return fmt.Errorf("anonymous.per_second must be from 0 to %d", maxRate)
	case !c.servesAnybody() && c.Anonymous != Anonymous{}:
		return errors.New("[anonymous] has limits, but with a [[client]] nobody is served without a token: set anonymous.allow, or remove them")
	}
	for i, client := range c.Clients {
		earlier := func(same func(Client) bool) bool { return slices.ContainsFunc(c.Clients[:i], same) }
		token := strings.TrimSpace(client.Token)
		switch {
		case client.Name == "" || client.Name == anonymousName && c.Anonymous.Allow || earlier(func(other Client) bool { return other.Name == client.Name }):
			return fmt.Errorf("client %d needs a name of its own", i+1)
		case !isRate(client.PerSecond):
			return fmt.Errorf("per_second of client %q must be from 0 to %d", client.Name, maxRate)
		case client.Issuer+client.Audience+client.KeysFile+client.KeysURL+client.Secret != "":
			if earlier(func(other Client) bool { return other.Issuer == client.Issuer && other.Audience == client.Audience }) {
				return fmt.Errorf("client %q needs an issuer or an audience of its own", client.Name)
			}
			if err := client.validateIssuer(); err != nil {
				return fmt.Errorf("client %q: %w", client.Name, err)
			}
		case len(token) < minTokenLength || earlier(func(other Client) bool { return strings.TrimSpace(other.Token) == token }):
			return fmt.Errorf("client %q needs a token of its own, of at least %d characters", client.Name, minTokenLength)
		case !isVisible(token):
			return fmt.Errorf("the token of client %q may hold only visible ASCII characters", client.Name)
		}
	}
	return nil
}

func (c Client) validateIssuer() error {
	switch sources := slices.DeleteFunc([]string{c.KeysFile, c.KeysURL, c.Secret}, func(s string) bool { return s == "" }); {
	case c.Token != "":
		return errors.New("it has a token and an issuer; make two clients of it")
	case c.Issuer == "" || c.Audience == "":
		return errors.New("JWTs need both issuer and audience, or those meant for another service would pass")
	case len(sources) != 1:
		return errors.New("it needs exactly one of keys_file, keys_url and secret")
	case c.Secret != "" && len(c.Secret) < minSecretLength:
		return fmt.Errorf("secret needs at least %d characters", minSecretLength)
	case c.KeysURL != "":
		if u, err := url.Parse(c.KeysURL); err != nil || !isPrivateWay(u) {
			return errors.New("keys_url must be an https URL, or an http one on loopback")
		}
	}
	return nil
}

// isPrivateWay reports whether nobody on the way to a URL could answer in its place.
func isPrivateWay(u *url.URL) bool {
	return u.Scheme == "https" && u.Host != "" || u.Scheme == "http" && (u.Hostname() == "localhost" || net.ParseIP(u.Hostname()).IsLoopback())
}
