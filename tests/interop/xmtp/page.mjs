// The app that browser.test.mjs bundles. The test drives the SDK itself.
import { Client, createEOASigner } from '@xmtp/browser-sdk';

Object.assign(window, { Client, createEOASigner });
